"""A lookback's price, from those of one-touches."""
