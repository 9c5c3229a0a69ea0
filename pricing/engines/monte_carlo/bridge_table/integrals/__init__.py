"""The kernels that integrate a payoff against a table, and turn the result into the price and the Greeks."""
