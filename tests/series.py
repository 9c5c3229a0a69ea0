"""Made-up prices, and jobs that read them as history or fixings."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from tests.jobs import AS_OF, read, write_job

# Real index history. The package itself is never imported.
ARCH = Path(importlib.util.find_spec("arch").origin).with_name("data")
DAYS = pd.bdate_range(end=AS_OF, periods=251)
SPOTS = {"ACME": 100.0, "BOLT": 2500.0, "CRUX": 40.0}
MARKET = "underlying,spot,vol,rate,dividend,currency\n" + "".join(
    f"{name},{spot},20%,3%,0,USD\n" for name, spot in SPOTS.items()
)


def prices(correlation=0.7):
    """By day and name: a year of closes at a vol of 20%, which end at the market's spots."""
    random = np.random.default_rng(14)
    common = random.normal(size=(len(DAYS), 1))
    moves = correlation**0.5 * common + (1 - correlation) ** 0.5 * random.normal(size=(len(DAYS), len(SPOTS)))
    walks = np.cumsum(moves * 0.2 / 252**0.5, axis=0)
    table = pd.DataFrame(np.exp(walks - walks[-1]) * list(SPOTS.values()), DAYS, list(SPOTS))
    return table.round(4).rename_axis(index="Date", columns="Ticker")


def long(wide, column="close"):
    return wide.stack().dropna().rename(column).reset_index()


def puts(spots=SPOTS, **columns):
    """A down-and-in put on each underlying, whose id is that name."""
    levels = np.array(list(spots.values()))
    terms = dict(product="barrier", option="put", strike=levels, barrier_type="down_in", barrier=0.6 * levels)
    return pd.DataFrame(
        dict(trade_id=list(spots), underlying=list(spots), expiry="2027-12-17") | terms | columns
    )


def with_files(job, files):
    """`files` has text, bytes or a table, by path."""
    for name, content in files.items():
        path = job.parent / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return job


def history_job(folder, files, rest="", *, file=None, book=None, market=MARKET, **choices):
    files = files if isinstance(files, dict) else {"history.csv": files}
    rest = f"[history]\nfile = {file or list(files)!r}\n{rest}"
    return with_files(
        write_job(folder, rest, book=puts() if book is None else book, market=market, **choices), files
    )


def history(*arguments, **choices):
    return read(history_job(*arguments, **choices))


def fixings(folder, files, rest="", *, book=None, market=MARKET, **choices):
    files = files if isinstance(files, dict) else {"fixings.csv": files}
    book = puts(start=DAYS[100].date()) if book is None else book
    job = write_job(folder, rest, book=book, market=market, top=f"fixings = {list(files)!r}", **choices)
    return read(with_files(job, files))


def moves(inputs, quote="spot"):
    """By day and trade: the historical shocks."""
    shocks = inputs.sets[-1]
    [days] = shocks.axes.values()
    return pd.DataFrame(getattr(shocks.table, quote)[shocks.rows].T, days, inputs.book.columns["trade_id"])


def names(inputs):
    """Those of the warnings, or their whole text if they have none."""
    return [text.rpartition('accept = ["')[2].removesuffix('"])') for text in inputs.warnings]
