"""What one contract is worth. Only the names listed here, and those of `pricing.laws`, are public."""

from pricing.api import Contract, Measures, Valuation, price, price_payoff
from pricing.engines.monte_carlo.settings import MonteCarlo
from pricing.errors import PricingError

__all__ = ["Contract", "Measures", "MonteCarlo", "PricingError", "Valuation", "price", "price_payoff"]
