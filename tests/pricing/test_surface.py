"""The fitted surface, on made-up skews. Arbitrage is looked for in call prices, not by the fit's own formulas."""

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import skews
from benchmarks.skews import Skew
from pricing import Surface
from pricing.market.curves.curve import flat_curve
from pricing.market.curves.forward import Forward

FORWARD = Forward(skews.SPOT, flat_curve(skews.RATE), flat_curve(skews.DIVIDEND))
DAYS = np.array([7, 30, 91, 182, 365, 730])
YEARS = DAYS[:, None] / 365
STRIKES = np.arange(60.0, 141, 2.5)
INDEX = Skew(vol=0.2, correlation=-0.5, curvature=0.7, decay=0.4, strikes=9, reach=2.5)
# By name: quotes at each expiry, how many standard deviations they reach, and their rounding.
QUOTING = {"three": (3, 0.7, 0), "five": (5, 1.3, 0), "dense": (31, 3, 0), "rounded": (31, 2.5, 1e-3)}


def random_skew(seed, quoting):
    random = np.random.default_rng(seed)
    ranges = ((0.06, 0.6), (-0.8, 0.4), (0.3, 1.1), (0.25, 0.5))
    return Skew(*(random.uniform(*own) for own in ranges), *QUOTING[quoting])


def assert_no_arbitrage(surface):
    """From a day to thirty years, and far beyond any quote. Prices are out of the money, per unit of forward."""
    ratios = np.exp(0.02 * np.sinh(np.linspace(-5.5, 5.5, 1201)))
    earlier = np.zeros(len(ratios))
    for years in np.union1d(np.geomspace(1 / 365, 30, 40), surface.years):
        deviation = surface.vol(years, ratios * np.exp(surface.forward.log(years))) * years**0.5
        d1 = -np.log(ratios) / deviation + deviation / 2
        calls = ndtr(d1) - ratios * ndtr(d1 - deviation)
        puts = ratios * ndtr(deviation - d1) - ndtr(-d1)
        for prices, side in ((calls, ratios > 0.99), (puts, ratios < 1.01)):
            slopes = np.diff(prices[side]) / np.diff(ratios[side])
            assert np.diff(slopes).min() > -1e-12, f"butterfly at {years}"
        assert np.diff(puts).min() > -1e-15 and np.diff(calls).max() < 1e-15, f"spread at {years}"
        assert (deviation > earlier).all(), f"calendar at {years}"
        earlier = deviation


def misses(surface):
    return surface.fitted(FORWARD).vol(surface.years, surface.strikes) - surface.vols


@pytest.mark.parametrize("quoting", QUOTING)
@pytest.mark.parametrize("seed", range(8))
def test_the_fit_of_a_sound_skew_has_no_arbitrage_and_keeps_to_its_quotes(seed, quoting):
    skew = random_skew(seed, quoting)
    surface = skew.surface(DAYS)
    assert_no_arbitrage(surface.fitted(FORWARD))
    assert abs(misses(surface)).max() < (0.65e-3 if skew.rounding else 1e-7)
    assert skew.rounding or not surface.fitted(FORWARD).repairs


@pytest.mark.parametrize(
    ("quoting", "limit"), [("three", 1e-3), ("five", 1.2e-3), ("dense", 2e-6), ("rounded", 1e-3)]
)
def test_between_quotes_the_fit_is_near_the_skew_that_they_came_from(quoting, limit):
    for seed in range(8):
        skew = random_skew(seed, quoting)
        between = skew._replace(strikes=101, rounding=0).surface(DAYS)
        fitted = skew.surface(DAYS).fitted(FORWARD)
        assert abs(fitted.vol(between.years, between.strikes) - between.vols).max() < limit


def test_rounding_does_not_show_in_the_curvature():
    exact = INDEX.implied_vol(1.0, STRIKES)
    curvatures = [
        Surface(1.0, STRIKES, vols).fitted(FORWARD).shape(1.0, STRIKES[4:-4]).curvature
        for vols in (exact, exact.round(3))
    ]
    noise_of_the_quotes = abs(np.diff(exact.round(3) - exact, 2)).max() / 0.025**2
    assert abs(curvatures[1] - curvatures[0]).max() < 0.2 < noise_of_the_quotes / 8


def test_a_few_round_quotes_are_taken_as_meant():
    assert abs(misses(Surface(1.0, [80, 100, 120], [0.24, 0.17, 0.125]))).max() < 1e-14


def test_a_level_surface_stays_level():
    shape = Surface(YEARS, [80, 100, 125], 0.2).fitted(FORWARD).shape([[0.001], [0.3], [40]], [1, 99, 1e4])
    assert shape.level == pytest.approx(np.full((3, 3), 0.2), rel=1e-14)
    assert abs(shape.skew).max() < 1e-13 and abs(shape.curvature).max() < 1e-11


def test_the_skew_and_the_curvature_are_the_vols_derivatives():
    fitted = INDEX.surface(DAYS).fitted(FORWARD)
    years, step = np.array([[0.01], [0.4], [3.0], [60.0]]), 1e-4
    below, here, above = (fitted.vol(years, STRIKES * np.exp(k * step)) for k in (-1, 0, 1))
    shape = fitted.shape(years, STRIKES)
    assert shape.skew == pytest.approx((above - below) / (2 * step), abs=1e-5)
    assert shape.curvature == pytest.approx((above - 2 * here + below) / step**2, abs=1e-3)


def test_between_expiries_total_variance_is_linear_at_each_ratio_to_the_forward():
    fitted = INDEX.surface(DAYS).fitted(FORWARD)
    times = np.array([1.0, 1.25, 2.0])
    early, middle, late = fitted.vol(times, 0.8 * np.exp(FORWARD.log(times))) ** 2 * times
    assert middle == pytest.approx(0.75 * early + 0.25 * late, rel=1e-13)


@pytest.mark.parametrize("slip", [0.003, -0.003, 0.02])
def test_one_bad_quote_is_moved_back_and_no_other_moves(slip):
    vols = INDEX.implied_vol(YEARS[2:], STRIKES)
    vols[2, 14] += slip
    fitted = Surface(YEARS[2:], STRIKES, vols).fitted(FORWARD)
    [repair] = fitted.repairs
    assert (repair.years, repair.strike, repair.kinds) == (1.0, 95.0, ("butterfly",))
    assert repair.move == pytest.approx(-slip, abs=2e-5)
    assert_no_arbitrage(fitted)


def test_a_calendar_arbitrage_is_repaired_by_little_more_than_it_must_be():
    strikes = np.exp(FORWARD.log(np.array([0.9, 1.0])))
    fitted = Surface([0.9, 1.0], strikes, [0.2, 0.185]).fitted(FORWARD)
    [repair] = fitted.repairs
    least = 0.2 * 0.9**0.5 - 0.185
    assert repair.kinds == ("calendar",) and least < repair.move < least + 1.2e-4


@pytest.mark.parametrize(
    "vols",
    [
        np.clip(0.2 - 0.3 * np.log(STRIKES / 100), 0.17, 0.27) + 0 * YEARS[2:],
        0.2 * (STRIKES / 100) ** -1.3 + 0 * YEARS[2:],
        INDEX.implied_vol(YEARS[2:], STRIKES) + np.random.default_rng(1).normal(0, 0.002, (4, len(STRIKES))),
        np.random.default_rng(2).uniform(0.1, 0.6, (4, len(STRIKES))),
    ],
    ids=["kinks", "too steep", "noise", "nonsense"],
)
def test_whatever_the_quotes_the_fit_has_no_arbitrage_and_owns_up_to_each_move(vols):
    surface = Surface(YEARS[2:], STRIKES, vols)
    fitted = surface.fitted(FORWARD)
    assert_no_arbitrage(fitted)
    moves = misses(surface)
    assert [repair.move for repair in fitted.repairs] == pytest.approx(moves[abs(moves) > 5e-5])
    assert fitted.has_skew and fitted.repairs


def test_wings_that_would_cross_bend_and_no_quote_moves():
    surface = Surface([0.5, 0.5, 0.5, 0.6], [80, 100, 120, 100], [0.3, 0.2, 0.17, 0.2])
    assert abs(misses(surface)).max() < 1e-7
    assert_no_arbitrage(surface.fitted(FORWARD))
