class PricingError(ValueError):
    """A contract, market or setting that cannot be priced. The message says why."""
