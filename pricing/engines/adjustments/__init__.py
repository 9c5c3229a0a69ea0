"""What is done around any engine's price: for the skew, for cash dividends, and for terms that reduce to others."""
