"""Contract: a trade's terms, what they pay and when, and whether it is still live. It knows no model."""
