"""Model validation: the same trades, priced by every engine that can."""
