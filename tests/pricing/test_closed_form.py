import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr as N

from benchmarks.quantlib import Pricer
from pricing import Contract, price
from pricing.engines.closed_form import pricer as closed_form
from tests.pricing import catalogue, references
from tests.pricing.catalogue import MARKET, name, stacked, worst_shares

SINGLES = catalogue.vanillas() + catalogue.barriers() + catalogue.cash_contracts() + catalogue.lookbacks()
HARD = {
    "r equals q": (0.2, 0.03, 0.03, 1.0),
    "r beside q": (0.2, 0.0300001, 0.03, 1.0),
    "zero rates": (0.2, 0.0, 0.0, 1.0),
    "imaginary root": (0.1, -0.02, -0.021, 2.0),
    "tiny vol, rising": (0.002, 0.05, 0.0, 4.0),
    "tiny vol, falling": (0.002, -0.01, 0.04, 4.0),
    "thirty years": (0.6, 0.08, 0.01, 30.0),
    "one day": (0.3, 0.02, 0.0, 1 / 365),
}


def random_markets(seed, count=400):
    random = np.random.default_rng(seed)
    vol = np.exp(random.uniform(np.log(0.002), np.log(2), count))
    rate, dividend = random.choice([-0.03, 0, 0.02, 0.1], (2, count))
    return dict(spot=random.uniform(86, 114, count), vol=vol, rate=rate, dividend=dividend)


@pytest.mark.parametrize(
    "c", catalogue.vanillas() + catalogue.barriers(rebate=2) + catalogue.lookbacks(), ids=name
)
def test_prices_match_quantlib(c):
    expected = [Pricer(c)(spot, 0.24, 0.04, 0.015) for spot in MARKET["spot"]]
    np.testing.assert_allclose(price(c, **MARKET).price, expected, rtol=0, atol=1e-11)


# The tests of docs/concepts/closed-forms.md, in Haug's letters: spot, years, rate, cost of carry, vol and rebate.
S, T, r, b, σ, K = MARKET["spot"], 0.75, 0.04, 0.025, 0.24, 3.0
QUOTES = dict(vol=σ, rate=r, dividend=r - b)
σ_root_T = σ * np.sqrt(T)
μ = (b - σ**2 / 2) / σ**2
λ = np.sqrt(μ**2 + 2 * r / σ**2)
PREPAID, DISCOUNT = S * np.exp((b - r) * T), np.exp(-r * T)
HAUGS_CASES = {  # for a strike above the barrier, and for one below
    ("down_in", "call"): ("+C +E", "+A -B +D +E"),
    ("up_in", "call"): ("+A +E", "+B -C +D +E"),
    ("down_in", "put"): ("+B -C +D +E", "+A +E"),
    ("up_in", "put"): ("+A -B +D +E", "+C +E"),
    ("down_out", "call"): ("+A -C +F", "+B -D +F"),
    ("up_out", "call"): ("+F", "+A -B +C -D +F"),
    ("down_out", "put"): ("+A -B +C -D +F", "+F"),
    ("up_out", "put"): ("+B -D +F", "+A -C +F"),
}


def haugs_terms(c):
    """A to F, as the textbook writes them."""
    X, H = c.strike, c.barrier
    φ = 1 if c.option == "call" else -1
    η = 1 if c.barrier_type.startswith("down") else -1
    x1, x2, y1, y2 = np.log([S / X, S / H, H**2 / (S * X), H / S]) / σ_root_T + (1 + μ) * σ_root_T
    z = np.log(H / S) / σ_root_T + λ * σ_root_T
    on_asset, on_cash = (H / S) ** (2 * (μ + 1)), (H / S) ** (2 * μ)
    return dict(
        A=φ * PREPAID * N(φ * x1) - φ * X * DISCOUNT * N(φ * (x1 - σ_root_T)),
        B=φ * PREPAID * N(φ * x2) - φ * X * DISCOUNT * N(φ * (x2 - σ_root_T)),
        C=φ * PREPAID * on_asset * N(η * y1) - φ * X * DISCOUNT * on_cash * N(η * (y1 - σ_root_T)),
        D=φ * PREPAID * on_asset * N(η * y2) - φ * X * DISCOUNT * on_cash * N(η * (y2 - σ_root_T)),
        E=K * DISCOUNT * (N(η * (x2 - σ_root_T)) - on_cash * N(η * (y2 - σ_root_T))),
        F=K * ((H / S) ** (μ + λ) * N(η * z) + (H / S) ** (μ - λ) * N(η * (z - 2 * λ * σ_root_T))),
    )


def step_from_image(image, asset, cash, level, side):
    """The weighted value, from an image of the spot, of asset × S + cash paid above (1) or below a level."""
    option = Contract(product="vanilla", option="call" if side > 0 else "put", strike=level, expiry=T)
    vanilla = price(option, spot=image, **QUOTES)
    asset_or_nothing = side * image * vanilla.delta
    cash_or_nothing = (asset_or_nothing - side * vanilla.price) / level
    return (image / S) ** μ * (asset * asset_or_nothing + cash * cash_or_nothing)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("c", catalogue.barriers(rebate=K, expiry=T), ids=name)
def test_a_single_barrier_is_the_sum_of_haugs_terms(c):
    terms = haugs_terms(c)
    above, below = HAUGS_CASES[c.barrier_type, c.option]
    case = above if c.strike > c.barrier else below
    expected = sum(terms[letter] if sign == "+" else -terms[letter] for sign, letter in case.split())
    assert_same(price(c, spot=S, **QUOTES).price, expected)


@pytest.mark.parametrize("c", catalogue.barriers(expiry=T), ids=name)
def test_haugs_terms_are_steps_seen_from_the_spot_and_its_image(c):
    X, H = c.strike, c.barrier
    φ = 1 if c.option == "call" else -1
    η = 1 if c.barrier_type.startswith("down") else -1
    terms = haugs_terms(c)
    assert_same(step_from_image(S, φ, -φ * X, level=X, side=φ), terms["A"])
    assert_same(step_from_image(S, φ, -φ * X, level=H, side=φ), terms["B"])
    assert_same(step_from_image(H**2 / S, φ, -φ * X, level=X, side=η), terms["C"])
    assert_same(step_from_image(H**2 / S, φ, -φ * X, level=H, side=η), terms["D"])
    direct, reflected = (step_from_image(image, 0, K, level=H, side=η) for image in (S, H**2 / S))
    assert_same(direct - reflected, terms["E"])
    one_touch = Contract(
        product="touch", barrier_type="down_in" if η > 0 else "up_in", barrier=H, payout=K, expiry=T
    )
    assert_same(price(one_touch, spot=S, **QUOTES).price, terms["F"])


def test_each_term_of_the_ikeda_kunitomo_sum_is_an_image():
    X, L, U = 100, 80, 125
    μ1 = 2 * b / σ**2 + 1  # and μ3, since the barriers are flat

    def haugs_term(ratio, at_strike, at_upper):
        d_low, d_high = (np.log([at_strike, at_upper]) + (b + σ**2 / 2) * T) / σ_root_T
        asset = PREPAID * ratio**μ1 * (N(d_low) - N(d_high))
        return asset - X * DISCOUNT * ratio ** (μ1 - 2) * (N(d_low - σ_root_T) - N(d_high - σ_root_T))

    def call_cut_off(y):
        image = L * np.exp(y)
        return step_from_image(image, 1, -X, level=X, side=1) - step_from_image(image, 1, -X, level=U, side=1)

    x, w = np.log(S / L), np.log(U / L)
    total = 0
    for n in range(-5, 6):
        up, down = S * (U / L) ** (2 * n), L ** (2 * n + 2) / (S * U ** (2 * n))
        shifted = haugs_term((U / L) ** n, up / X, up / U)  # his d1 and d2
        mirrored = haugs_term(L ** (n + 1) / (U**n * S), down / X, down / U)  # his d3 and d4
        assert_same(call_cut_off(x + 2 * n * w), shifted)
        assert_same(call_cut_off(-x - 2 * n * w), mirrored)
        total += shifted - mirrored
    c = Contract(
        product="barrier", option="call", strike=X, barrier_type="out", barrier=L, upper_barrier=U, expiry=T
    )
    assert_same(price(c, spot=S, **QUOTES).price, total)


@pytest.mark.parametrize("c", catalogue.lookbacks(expiry=T), ids=name)
def test_a_lookback_is_what_it_locked_in_plus_a_vanilla_plus_a_premium(c):
    floating = c.product == "floating_lookback"
    ω = 1 if (c.option == "call") != floating else -1
    L = c.running_extreme if floating else ω * max(ω * c.running_extreme, ω * c.strike)
    a1 = (np.log(S / L) + (b + σ**2 / 2) * T) / σ_root_T
    a2 = a1 - σ_root_T
    a3 = a1 - 2 * b * np.sqrt(T) / σ
    locked_in = ω * (L * DISCOUNT - (PREPAID if floating else c.strike * DISCOUNT))
    vanilla = ω * (PREPAID * N(ω * a1) - L * DISCOUNT * N(ω * a2))
    image = S * DISCOUNT * (S / L) ** (-2 * b / σ**2) * N(ω * a3)
    premium = ω * σ**2 / (2 * b) * (PREPAID * N(ω * a1) - image)
    assert_same(price(c, spot=S, **QUOTES).price, locked_in + vanilla + premium)


@pytest.mark.slow
@pytest.mark.parametrize("market", HARD)
def test_every_measure_matches_120_digits_where_the_usual_formulas_fail(market):
    vol, rate, dividend, years = HARD[market]
    for c in (replace(c, expiry=years) for c in SINGLES):
        spots = [85.01, 99.0, 114.99] if c.running_extreme else [82.01, 99.0, 119.99]
        expected = np.transpose([references.exact_measures(c, spot, vol, rate, dividend) for spot in spots])
        found = stacked(price(c, spot=spots, vol=vol, rate=rate, dividend=dividend))
        assert max(worst_shares(found, expected).values()) < 1e-7, c


@pytest.mark.slow
@pytest.mark.parametrize("c", catalogue.barriers([""])[:6] + catalogue.cash_contracts([""]), ids=name)
def test_double_barriers_match_a_sine_series(c):
    for market in ((0.24, 0.04, 0.015), (0.1, -0.02, -0.021), (0.9, 0.02, 0.02)):
        found = stacked(price(c, spot=[103.0], **dict(zip(("vol", "rate", "dividend"), market, strict=True))))
        assert max(worst_shares(found, references.exact_measures(c, 103.0, *market)[:, None]).values()) < 1e-9


@pytest.mark.parametrize("years", [1 / 365, 1.0, 30.0])
def test_in_and_out_add_up_to_the_vanilla_and_neither_exceeds_it(years):
    market = random_markets(1)
    for out in catalogue.barriers(("up", "down", ""), expiry=years):
        if out.barrier_type.endswith("out"):
            knock_in = replace(out, barrier_type=out.barrier_type.replace("out", "in"))
            vanilla = Contract(product="vanilla", option=out.option, strike=out.strike, expiry=years)
            a, b, whole = (stacked(price(c, **market)) for c in (out, knock_in, vanilla))
            assert (abs(a + b - whole) <= 1e-9 * (1 + abs(a) + abs(whole))).all()
            assert (a[0] >= 0).all() and (a[0] <= whole[0] + 1e-10).all()


def test_a_lookback_is_worth_its_vanilla_or_more():
    market = random_markets(2)
    for c in catalogue.lookbacks():
        vanilla = Contract(
            product="vanilla", option=c.option, strike=c.strike or c.running_extreme, expiry=1.0
        )
        assert (price(c, **market).price >= price(vanilla, **market).price - 1e-11).all()


@pytest.mark.parametrize("years", [1 / 365, 1.0, 30.0])
def test_the_greeks_solve_the_black_scholes_equation(years):
    m = random_markets(3)
    for c in catalogue.everything(expiry=years):
        v = price(c, **m)
        carry, spread = (
            (m["rate"] - m["dividend"]) * m["spot"] * v.delta,
            0.5 * (m["vol"] * m["spot"]) ** 2 * v.gamma,
        )
        terms = np.array([v.theta, carry, spread, -m["rate"] * v.price])
        assert (abs(terms.sum(axis=0)) <= 1e-8 * (1 + abs(terms).sum(axis=0))).all(), c


def test_the_price_is_continuous_at_the_barrier():
    sides = ("up", "down", "")
    for c in catalogue.barriers(sides) + catalogue.cash_contracts(sides):
        for level in filter(None, (c.barrier, c.upper_barrier)):
            around = price(c, **MARKET | {"spot": level * np.array([1 - 1e-10, 1, 1 + 1e-10])}).price
            assert np.ptp(around) < 1e-6, c


@pytest.mark.parametrize("years", [0.0, 1e-6, 1.0, 100.0])
def test_valid_input_never_gives_nan(years):
    spot, vol, rate, dividend = np.meshgrid(
        [1e-6, 80, 82, 100, 120, 125, 1e9], [1e-6, 0.002, 0.3, 5], [-0.1, 0, 1e-12, 1], [-0.1, 0, 1]
    )
    for c in catalogue.everything(expiry=years):
        assert np.isfinite(stacked(price(c, spot=spot, vol=vol, rate=rate, dividend=dividend))).all(), c


def test_a_cell_has_the_same_bits_whatever_is_priced_beside_it():
    market = random_markets(4, 150)
    for c in catalogue.cash_contracts([""]) + catalogue.lookbacks():
        alone = price(c, **{key: values[77] for key, values in market.items()})
        np.testing.assert_array_equal(stacked(price(c, **market))[:, 77], stacked(alone))


@pytest.mark.long
def test_the_kernel_compiles_to_vector_instructions():
    assembly = closed_form._value.assembly()
    packed = len(re.findall(r"\bv?(?:f\w+|mul|add)pd\b|\bfm\w+\s+v\d+\.2d|\bfm\w+\.2d", assembly))
    scalar = len(re.findall(r"\bv?(?:f\w+|mul|add)sd\b|\bfm\w+\s+d\d+", assembly))
    assert packed > max(500, scalar)
