"""The history of quotes, from which historical VaR takes its scenarios."""
