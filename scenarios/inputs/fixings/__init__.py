"""Past prices, which say whether a trade has touched its barrier."""
