"""Prices on one mesh: the payoff is marched back from expiry, for many markets at once."""
