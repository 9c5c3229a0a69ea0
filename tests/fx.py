"""A made-up FX market, and Garman–Kohlhagen values to hold it to."""

import math

import pandas as pd
from scipy.stats import norm

from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import revalue
from scenarios.valuation.totals import money
from tests.jobs import read, write_job

EXPIRY = "2027-12-18"  # a year after AS_OF
TRIANGLE = """\
underlying,spot,vol,rate,dividend,currency,fx
EURUSD,1.1,8%,4%,2%,USD,
USDJPY,150,10%,0.5%,4%,JPY,1/USDJPY
EURJPY,{cross},11%,0.5%,2%,JPY,1/USDJPY
"""
DERIVED = TRIANGLE.format(cross="EURUSD*USDJPY")


def call(spot, strike, vol, rate, dividend):
    """For one year."""
    d1 = (math.log(spot / strike) + rate - dividend) / vol + vol / 2
    return spot * math.exp(-dividend) * norm.cdf(d1) - strike * math.exp(-rate) * norm.cdf(d1 - vol)


def calls(strikes, **columns):
    """A book with one call on each underlying, whose id is that name."""
    terms = dict(product="vanilla", option="call", strike=list(strikes.values()), expiry=EXPIRY)
    return pd.DataFrame(dict(trade_id=list(strikes), underlying=list(strikes)) | terms | columns)


def stress(*overrides, name="S", top=""):
    tables = ("[[stress.override]]\n" + override.replace("; ", "\n") for override in overrides)
    return "\n".join(["[[stress]]", f'name = "{name}"', top, *tables, ""])


class Run:
    """A job priced in this process. `value`, `stress` and `history` are by trade, in the totals' currency."""

    def __init__(self, folder, rest="", *, currency="USD", **files):
        job = write_job(folder, rest, **files)
        line = f'currency = "{currency}"\n' if currency else ""
        job.write_text(job.read_text().replace('currency = "USD"\n', line, 1))
        self.plan = Plan(read(job))
        self.warnings = "\n".join(self.plan.inputs.warnings)
        batch = self.plan.batch(slice(None))
        self.results = revalue(batch)
        book = self.plan.book
        self.terms = book.columns.assign(quantity=book.holdings.quantity).set_index("trade_id")
        self.message = self.terms["message"] + self.results.message
        amounts = {
            name: pd.DataFrame(found, self.terms.index) for name, found in money(batch, self.results).items()
        }
        self.value = amounts["base"][0]
        self.stress, self.history = amounts.get("stress"), amounts.get("history")
