"""The patterns that bad data leaves in a series of prices. Each function takes arrays, and gives positions in them.

A move is measured in deviations: the usual size of the moves around it. A crash comes among other large moves,
so it is few deviations, where a bad row in a calm market is many.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pricing.market.calendar import as_dates
from pricing.numerics.jit import Flags, Floats, Integers

# The usual size of a move is judged by its neighbours.
_NEIGHBOURS = 10  # on each side
_FEWEST_NEIGHBOURS = 8
_LARGEST_LEFT_OUT = 2  # since one of the largest neighbours may be the way back from a spike
_TRIMMING_FACTOR = 1.25  # restores what that takes off the root mean square of 20 normal moves
_MEDIAN_MOVE = 0.6745  # in deviations, of a normal distribution
_MOST_OVER_MEDIAN = 1.75  # how far a deviation may exceed what the median move implies

# Spikes.
_LONGEST_SPIKE = 5  # rows
_SMALLEST_SPIKE = 0.02
SPIKE_DEVIATIONS = 6.0  # the S&P 500 and the Nasdaq reach 3.2 from 1999 to 2018, and WTI 5.5 from 1986
KNOCKING_DEVIATIONS = 4.0  # for a spike that decides a trade

# Splits, and other moves that are not taken back.
_SPLIT_DEVIATIONS = 7.0  # that a split of less than 2-for-1 must have, not to pass for a market's move
_SPLIT_TOLERANCE = 3.0  # deviations, for the true move of that day
_WHOLE_SPLITS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50, 100)
_SPLITS = [*map(Fraction, ("5/4", "4/3", "3/2", "5/3", "5/2")), *map(Fraction, _WHOLE_SPLITS)]
_LOG_SPLITS = np.log(np.array(_SPLITS, float))
_DOUBLING = np.log(2)  # a move beyond it is suspect in any market
LARGEST_MOVE = np.log(1.6)  # one beyond it is suspect if it is also over _JUMP_DEVIATIONS
_JUMP_DEVIATIONS = 10.0

# The spacing of the rows.
_PERIODS = {"weekly": (5, 9), "fortnightly": (12, 16), "monthly": (26, 35), "quarterly": (85, 95)}  # days
_FEWEST_LONG_GAPS = 4  # in a row; holidays make two at most
_FROZEN_ROWS = 10
_FEWEST_TO_JUDGE_SPACING = 5

# Series that are out of step.
FEWEST_TO_CORRELATE = 40
_MOST_PEERS = 200  # that each series is compared with


class Spike(NamedTuple):
    """Rows that are far off, after which the series comes back."""

    first: int
    last: int
    deviations: float  # of the smaller of the two moves


class Step(NamedTuple):
    """A move that is not taken back."""

    at: int  # the first row at the new level
    split: Fraction | None  # new shares for one old, if the move is that of a usual split


class ShiftedWeek(NamedTuple):
    """A series whose weeks are a day early or a day late."""

    first: int  # the first row that falls on a weekend
    extra: str  # that day of the weekend, such as Sunday
    lacking: str  # the weekday that has no rows instead


class Lag(NamedTuple):
    """Two series, by their places, that move together a day apart."""

    series: int
    peer: int
    is_late: bool  # it moves a day after its peer, and not a day before
    lagged: float  # their correlation a day apart
    same_day: float  # and on the same day


def deviations(moves: Floats, places: Integers, usual: float) -> Floats:
    """The standard deviation of the moves around each of these places.

    `usual` is the one that today's vol implies. It stands in where there are too few moves to judge by.
    """
    offsets = np.r_[-_NEIGHBOURS:0, 1 : _NEIGHBOURS + 1]
    padding = _NEIGHBOURS + 1
    padded = np.pad(moves, padding, constant_values=np.nan)
    squares = padded[places[:, np.newaxis] + offsets + padding] ** 2  # over (place, neighbour)
    counts = np.count_nonzero(~np.isnan(squares), axis=1)
    ordered = np.sort(np.nan_to_num(squares), axis=1)  # the missing ones come first
    trimmed_sum = ordered[:, :-_LARGEST_LEFT_OUT].sum(axis=1)
    local = _TRIMMING_FACTOR * np.sqrt(trimmed_sum / np.maximum(counts - _LARGEST_LEFT_OUT, 1))

    # Two spikes close together must not hide each other, so the median move bounds the estimate.
    median_move = np.sqrt(ordered[np.arange(len(places)), -1 - counts // 2])
    bound = np.maximum(_MOST_OVER_MEDIAN * (median_move / _MEDIAN_MOVE), usual)
    local = np.minimum(local, bound)
    is_known = (counts >= _FEWEST_NEIGHBOURS) & (local > usual / 10)  # flat prices say nothing
    return np.where(is_known, np.maximum(local, usual / 2), usual)


def spikes_and_steps(
    prices: Floats, usual: float, least: float = SPIKE_DEVIATIONS
) -> tuple[list[Spike], list[Step]]:
    """Find the spikes of `least` deviations or more, and the steps that no market is likely to have made."""
    moves = np.diff(np.log(prices))
    large = np.flatnonzero(abs(moves) > max(_SMALLEST_SPIKE, least * usual / 2))
    around = deviations(moves, large, usual)
    is_odd = (abs(moves[large]) >= least * around) | (abs(moves[large]) > _DOUBLING)
    spikes, steps = [], []
    way_back = -1  # the move that ended the latest spike
    for at, deviation in zip(large[is_odd].tolist(), around[is_odd], strict=True):
        if at <= way_back:
            continue
        move = moves[at]
        next_moves = moves[at + 1 : at + 1 + _LONGEST_SPIKE]
        undoing = np.flatnonzero(_undoes(next_moves, move))
        if undoing.size:
            way_back = at + 1 + int(undoing[0])
            size = min(abs(move), abs(moves[way_back])) / deviation
            if size >= least or abs(move) > _DOUBLING:
                spikes.append(Spike(first=at + 1, last=way_back, deviations=size))
            continue
        split = _split(move, deviation)
        largest_likely = LARGEST_MOVE if abs(move) > _JUMP_DEVIATIONS * deviation else _DOUBLING
        if split or abs(move) > largest_likely:
            steps.append(Step(at + 1, split))
    return spikes, steps


def _undoes(back: Floats, move: float) -> Flags:
    return abs(back + move) < abs(move) / 3


def _split(move: float, deviation: float) -> Fraction | None:
    """New shares for one old, if a move in the log of the price is that of a usual split."""
    nearest = int(abs(_LOG_SPLITS - abs(move)).argmin())
    is_near = abs(_LOG_SPLITS[nearest] - abs(move)) < _SPLIT_TOLERANCE * deviation
    ratio = _SPLITS[nearest]
    if not is_near or (ratio < 2 and abs(move) < _SPLIT_DEVIATIONS * deviation):
        return None
    if move < 0:
        return ratio
    return 1 / ratio if ratio.denominator == 1 else None  # a reverse split is one for so many


def range_spikes(close: Floats, extreme: Floats, usual: float, least: float) -> list[Spike]:
    """The rows whose high or low is far from that day's close, and from the one before."""
    logs = np.log(close)
    logs_before = np.r_[logs[:1], logs[:-1]]
    reach = np.minimum(abs(np.log(extreme) - logs), abs(np.log(extreme) - logs_before))
    moves = np.diff(logs, prepend=logs[0])
    large = np.flatnonzero(reach > max(_SMALLEST_SPIKE, least * usual / 2))
    sizes = reach[large] / deviations(moves, large, usual)
    return [Spike(at, at, size) for at, size in zip(large.tolist(), sizes, strict=True) if size > least]


def spacing(days: Integers) -> float:
    """The usual number of days from one row to the next. It is 1 where there are too few to say."""
    return float(np.median(np.diff(days))) if len(days) >= _FEWEST_TO_JUDGE_SPACING else 1.0


def period(days: Integers, *, regular: bool = False) -> str:
    """How often a series has a row, such as "weekly", or empty text if that is daily.

    If it must be `regular`, most of its gaps must have that length, and not only the median one.
    """
    gap = spacing(days)
    for name, (shortest, longest) in _PERIODS.items():
        if shortest <= gap <= longest:
            gaps = np.diff(days)
            is_regular = np.mean((gaps >= shortest) & (gaps <= longest)) > 0.8
            return name if is_regular or not regular else ""
    return ""


def sparse_stretch(days: Integers) -> slice | None:
    """The first run of weekly or rarer rows, in a series that is mostly daily."""
    is_long = np.diff(days) >= _PERIODS["weekly"][0]
    edges = np.flatnonzero(np.diff(is_long, prepend=False, append=False))
    runs = (slice(start, stop + 1) for start, stop in zip(edges[::2], edges[1::2], strict=True))
    return next((run for run in runs if run.stop - run.start > _FEWEST_LONG_GAPS), None)


def days_of_change(days: Integers, prices: Floats) -> Integers:
    """The days on which the price changes. A weekly series that was filled forward has one a week."""
    return days[1:][np.diff(prices) != 0]


def frozen(prices: Floats) -> Iterator[tuple[int, int]]:
    """The first row and the length of each long run of one price, in a series that otherwise moves daily."""
    starts = np.flatnonzero(np.diff(prices, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(prices))
    if len(starts) > 2 * _FROZEN_ROWS and np.mean(lengths == 1) > 0.8:
        is_long = lengths >= _FROZEN_ROWS
        yield from zip(starts[is_long].tolist(), lengths[is_long].tolist(), strict=True)


def shifted_week(days: Integers) -> ShiftedWeek | None:
    """Find weeks that run from Sunday to Thursday, or from Tuesday to Saturday."""
    for extra, lacking, days_later in (("Sunday", "Friday", 5), ("Saturday", "Monday", -5)):
        is_instead = np.is_busday(as_dates(days), weekmask=extra[:3]) & ~np.isin(days + days_later, days)
        if is_instead.sum() >= _FEWEST_TO_JUDGE_SPACING:
            return ShiftedWeek(int(is_instead.argmax()), extra, lacking)
    return None


def lags(moves: Floats) -> list[Lag]:
    """The series that are out of step with others. `moves` is over (day, series).

    Of two that disagree, the one that disagrees with more others is blamed.
    """
    days, count = moves.shape
    if days < FEWEST_TO_CORRELATE or count < 2:
        return []
    scores = _standard_scores(moves)
    peers = np.unique(np.linspace(0, count - 1, _MOST_PEERS).astype(int))
    # Correlations, over (series, peer).
    same_day = scores.T @ scores[:, peers] / days
    late = scores[1:].T @ scores[:-1, peers] / days
    early = scores[:-1].T @ scores[1:, peers] / days
    lagged = np.where(abs(late) > abs(early), late, early)
    # Five standard errors of a correlation rule out chance.
    disagree = (abs(lagged) > max(0.3, 5 / np.sqrt(days))) & (abs(lagged) > 2 * abs(same_day))
    disagree[peers, np.arange(len(peers))] = False

    found = []
    while disagree.any():
        series = int(disagree.sum(axis=1).argmax())
        peer = int(np.where(disagree[series], abs(lagged[series]), 0).argmax())
        at = (series, peer)
        is_late = abs(late[at]) > abs(early[at])
        found.append(Lag(series, int(peers[peer]), is_late, lagged[at], same_day[at]))
        disagree[series] = False
        disagree[:, peers == series] = False
    return found


def _standard_scores(moves: Floats) -> Floats:
    """Each series less its mean, over its deviation. It is clipped first, so that no one day makes a correlation."""
    limit = np.quantile(abs(moves), 0.95, axis=0)
    clipped = np.clip(moves, -limit, limit)
    deviation = clipped.std(axis=0)
    return (clipped - clipped.mean(axis=0)) / np.where(deviation > 0, deviation, 1)
