"""Loaded into a driver or a worker, so that a test can stop it at a chosen write, or crash it on a trade.

It can also take single figures out of what the engines give.
"""

import ctypes
import json
import os
import resource
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pricing.engines import evaluate
from pricing.measures import MEASURES
from scenarios.cube.stores.folder import Folder
from scenarios.valuation import revalue

CRASHING_STRIKE, RAISING_STRIKE = 66.6, 77.7
_write, _value = Folder._write, evaluate.value


def _held_write(self, key, data):
    """Waits for as long as the file `hold` names this key."""
    hold = Path("hold")
    while hold.exists() and hold.read_text() == key:
        Path("held").write_text(str(os.getpid()))
        time.sleep(0.1)
    _write(self, key, data)


def _poisoned_value(trades, *rest):
    if CRASHING_STRIKE in trades.terms["strike"]:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        ctypes.string_at(0)
    if RAISING_STRIKE in trades.terms["strike"]:
        raise ZeroDivisionError("planted")
    return _value(trades, *rest)


class Gap(NamedTuple):
    """A measure of the trades with this strike, in the cells with these shocks. A shock of None is any."""

    strike: float
    measure: str
    spot: float | None = 0.0
    vol: float | None = 0.0
    rate: float | None = 0.0
    value: float = np.nan


def with_gaps(value, gaps):
    """In place of `evaluate.value`."""

    def lacking(trades, market, cells, settings):
        found = value(trades, market, cells, settings)
        shock = cells.shock
        for gap in gaps:
            chosen = np.broadcast_to((trades.terms["strike"] == gap.strike)[:, None], cells.spot.shape)
            moves = (shock.spot, shock.vol + shock.vol_scale, shock.rate)
            for move, wanted in zip(moves, (gap.spot, gap.vol, gap.rate), strict=True):
                if wanted is not None:
                    chosen = chosen & (abs(move - wanted) < 1e-8)
            found.value[MEASURES.index(gap.measure), chosen] = gap.value
        return found

    return lacking


def _lacking_last_vega(buckets, strike):
    def lacking(trades, *rest):
        found = buckets(trades, *rest)
        found.vega[trades.terms["strike"] == strike, -1] = np.nan
        return found

    return lacking


def dask_setup(worker):
    Folder._write, evaluate.value = _held_write, _poisoned_value
    if gaps := os.environ.get("GAPS"):
        evaluate.value = with_gaps(_poisoned_value, [*map(Gap._make, json.loads(gaps))])
    if strike := os.environ.get("LACKS_A_BUCKET"):
        revalue.buckets = _lacking_last_vega(revalue.buckets, float(strike))


if __name__ == "__main__":
    from flows.cli import main
    from flows.cluster import placement

    dask_setup(None)
    if os.environ.get("ON_PROCESSES"):  # otherwise a small job is priced in the driver
        placement.MOST_SECONDS_IN_DRIVER = 0.0
    sys.exit(main())
