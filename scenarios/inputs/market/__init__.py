"""The market's tables: quotes, curves, surfaces, dividends and holidays."""
