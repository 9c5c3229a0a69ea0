"""Zero curves and dividends, and the forward that follows from them."""
