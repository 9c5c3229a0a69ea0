"""The measures that every engine returns, in the order that it returns them."""

MEASURES = ("price", "delta", "gamma", "vega", "theta", "rho", "vanna", "volga", "dividend_rho")
PRICE, DELTA, GAMMA, VEGA, THETA, RHO, VANNA, VOLGA, DIVIDEND_RHO = range(len(MEASURES))
DEFAULT_MEASURES = MEASURES[:DIVIDEND_RHO]

UNITS = {
    "price": "the underlying's currency, per unit",
    "delta": "price per 1.00 of spot",
    "gamma": "delta per 1.00 of spot",
    "vega": "price per 1.00 of vol",
    "theta": "price per year of passing time",
    "rho": "price per 1.00 of rate",
    "vanna": "delta per 1.00 of vol",
    "volga": "vega per 1.00 of vol",
    "dividend_rho": "price per 1.00 of dividend yield",
}
