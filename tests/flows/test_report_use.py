"""The report as a reader uses it: with keys, with Back, on paper and on a phone. All is made up."""

import datetime
import io
import re
import subprocess
import tarfile
import zlib
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from flows.console import Console
from flows.headline import hedge_in_words, money
from flows.report import sections, views, watch, what_changed, write_report
from scenarios import open_cube
from scenarios.cube.reader import Cube
from tests import jobs
from tests.flows.test_report import CHROMIUM, chromium, drilled, number, page_opener
from tests.jobs import everywhere, pnl, position
from tests.scenarios.test_risk import history

pytestmark = pytest.mark.slow
# Names that a page or a shell might take for code.
ODD_ID, ODD_BOOK, CRASH = "-<img src=x onerror=alert(1)>'$(id)\"", "Desk's `own` & co", "crash $HOME!"
REST = f"""{jobs.GRID}
[[stress]]
name = "{CRASH}"
spot = -0.1
[history]
file = "h.csv"
[buckets]
tenors = ["1M", "1Y"]
"""
LIMITS = "measure,scope,amount\n" + "".join(
    f"{measure},{scope},{amount}\n"
    for measure, amount in (("vega", 1_250_000_000), ("delta", 2_500_000_000))
    for scope in ("ACME", "DAX", "EURUSD", "USDJPY")
)
# More near levels than a list holds, so that the desk's nearest 40 are all EURUSD's.
CROWD = "".join(
    f"T{n},FX,EURUSD,touch,,,up_in,{1.09 + n / 2000:.4f},,,1,,2027-01-15,,{50_000 + 100 * n},\n"
    for n in range(45)
)
OTHERS = """\
ODD,ODD,EURUSD,touch,,,down_in,1.05,,,1,,2027-01-15,,50000,
LONG,FX,EURUSD,forward,,1.08,,,,,,,2027-03-19,,30000000,
SHORT,FX,EURUSD,forward,,1.08,,,,,,,2027-03-19,,-20000000,
OLD,Equity,ACME,vanilla,call,90,,,,,,,2026-12-01,,100,
BAD,Equity,ACME,vanilla,call,-1,,,,,,,2027-06-18,,100,
"""
GONE = "GONE,FX,EURUSD,vanilla,call,1.07,,,,,,,2026-12-17,,1000000,\n"


def book_of(text):
    return jobs.table(text).replace({"trade_id": {"ODD": ODD_ID}, "book": {"ODD": ODD_BOOK}})


BOOK = book_of(jobs.BOOK + CROWD + OTHERS)
ROWS = {row["trade_id"]: row for row in BOOK.to_dict("records")}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Two days' cubes in a folder whose name needs quoting, and the second day's report."""
    folder = tmp_path_factory.mktemp("desk") / "Monday's risk"
    files = dict(top='limits = "l.csv"', h_csv=history(), l_csv=LIMITS)
    day_before = jobs.AS_OF - datetime.timedelta(1)
    job = jobs.write_job(
        folder, REST, book=book_of(jobs.BOOK + CROWD + OTHERS + GONE), as_of=day_before, **files
    )
    earlier = Cube(jobs.cube_of(job, "earlier.zarr"))
    path = jobs.cube_of(jobs.write_job(folder, REST, book=BOOK, **files))
    changes = what_changed.changes_since(Cube(path), [earlier.location], Console())
    return SimpleNamespace(cube=path, changes=changes, report=write_report(Cube(path), changes=changes))


@pytest.fixture(scope="module")
def browser_at():
    """These tests share a browser, which takes longer to start than most of them take to run."""
    with ExitStack() as stack:
        yield cache(lambda path: stack.enter_context(chromium(path)))


@pytest.fixture
def open_page(program, browser_at):
    with page_opener(browser_at(program(*CHROMIUM))) as opened:
        yield opened


@pytest.fixture
def pasted(command, program):
    """Runs a command that the page shows, split into words by a real shell. Gives the table that it prints."""

    def run(code):
        script = f"nightcube() {{ printf '%s\\0' \"$@\"; }}; {code.text_content()}"
        words = subprocess.run([program("bash"), "-c", script], capture_output=True, check=True).stdout
        status, out, err = command(*words.decode().split("\0")[:-1])
        assert status == 0, err
        return pd.read_csv(io.StringIO(out))

    return run


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def focused(page):
    return page.locator(":focus")


def find(page, text):
    page.click("#find")
    press(page, "ControlOrMeta+a")
    page.keyboard.type(text)
    press(page, "Enter")


def facts(page, selector="#trade dl:not(.ladder)"):
    """A panel's names and their values, without the notes beside the names."""
    pairs = (
        "(lines) => lines.map((line) => [line.firstChild.firstChild.textContent, line.lastChild.textContent])"
    )
    return dict(page.locator(f"{selector} .pair").evaluate_all(pairs))


def test_back_and_reload_keep_every_choice_with_its_figures(desk, open_page, tmp_path):
    page = open_page(desk.report)
    whole_desk = page.inner_text("body")
    page.focus("#book")
    press(page, "End")
    page.focus("#rate")
    press(page, "End")
    page.focus("#more-limits summary")
    press(page, "Enter")
    page.click("#expired summary")
    page.click("#heat td")
    find(page, "E")
    page.evaluate("scrollTo(0, 1500)")
    page.wait_for_function("() => history.state?.scrollY === 1500")

    def seen():
        boxes = page.locator("select, input").evaluate_all("(boxes) => boxes.map((box) => box.value)")
        return boxes, page.inner_text("body"), page.evaluate("scrollY")

    chosen = seen()
    value = sum(position(row) for row in ROWS.values() if row["book"] == "FX")
    assert (
        f"{value:,.0f}" in page.inner_text("#filtered")
        and "Trade E" in chosen[1]
        and "rate +100bp" in chosen[1]
    )
    (elsewhere := tmp_path / "elsewhere.html").write_text("<!doctype html><title>Elsewhere</title>")
    page.goto(elsewhere.as_uri())
    page.go_back()
    assert seen() == chosen
    page.reload()
    assert seen() == chosen

    # An address from another day may name what this page lacks.
    page.goto(f"{Path(desk.report).as_uri()}#book=Closed&rate=7&behind=stress+none")
    page.wait_for_function("() => !location.hash.includes('Closed')")
    assert page.input_value("#book") == "" and page.inner_text("body") == whole_desk


def test_the_heat_map_is_one_stop_with_arrow_keys(desk, open_page):
    page = open_page(desk.report)
    page.select_option("#rate", label="0bp")
    page.focus("#rate")
    press(page, "Tab")
    assert page.locator("#heat td:focus").count() == 1
    press(page, "End", *["ArrowUp"] * 4, "ArrowRight", "ArrowLeft", "ArrowDown", "Enter")
    total = open_cube(desk.cube, "totals").grid_pnl.sel(spot_shock=0.1, vol_shock=0, rate_shock=0).sum()
    assert page.inner_text("#drill h3") == f"At spot +10%, vol 0 pts, rate 0bp: {float(total):+,.0f} USD"
    press(page, "Home", "Space")
    assert page.inner_text("#drill h3").startswith("At spot -20%, vol 0 pts")

    press(page, "Tab")
    assert focused(page).inner_text() == "Close"
    press(page, "Escape")
    assert page.is_hidden("#drill") and focused(page).get_attribute("data-behind") == "cell -0.2 0 0"
    press(page, "Shift+Tab")
    assert focused(page).get_attribute("id") == "rate"
    press(page, "Tab", "Tab")
    assert not page.locator("#heat :focus").count()


def test_tab_reaches_all_that_can_be_clicked_and_then_leaves_the_page(desk, open_page):
    page = open_page(desk.report)
    page.select_option("#underlying", label="ACME")
    page.click(".stress button")
    find(page, "B")
    page.evaluate("addEventListener('focusin', ({ target }) => target.classList.add('reached'))")
    stops = page.locator(":is(button, summary, select, input, [tabindex='0']):visible")
    page.focus("#book")
    press(page, *["Tab"] * (stops.count() + 1))
    assert stops.count() > 20 and not stops.and_(page.locator(":not(.reached)")).count()
    # Whatever else shows the pointer is, or holds, one of those.
    unreachable = """() => [...document.querySelectorAll("body *")].filter((part) =>
        getComputedStyle(part).cursor === "pointer" && part.checkVisibility()
        && !part.closest(".reached, #heat") && !part.closest("[data-behind]")?.querySelector(".reached")).length"""
    assert page.evaluate(unreachable) == 0


def test_a_typed_id_gives_terms_value_greeks_and_pnl_against_spot(desk, open_page):
    page = open_page(desk.report)
    page.locator("#by-underlying").scroll_into_view_if_needed()
    scrolled = page.evaluate("scrollY")
    find(page, " b ")
    assert page.evaluate("scrollY") == scrolled
    row, shown = ROWS["B"], facts(page)
    terms = {
        "quantity": "-2,500",
        "barrier type": "down in",
        "strike": "98",
        "barrier": "88",
        "sector": "industry",
    }
    assert shown.items() >= (terms | {"expiry": "2027-12-17", "monitoring": "continuous"}).items()
    assert number(shown["Value"]) == approx(position(row), abs=0.6)
    for name, unit in (("delta", 0.01), ("gamma", 1e-4), ("vega", 0.01), ("theta", 1 / 365), ("rho", 1e-4)):
        assert number(shown[name.title()]) == approx(unit * position(row, measure=name), abs=0.6)
    find(page, "E")  # its prices are in yen, which the spot converts
    ladder = [number(text) for text in facts(page, "#trade .ladder").values()]
    assert ladder == approx([pnl(ROWS["E"], everywhere(move)) for move in np.linspace(-0.2, 0.2, 5)], abs=0.6)

    find(page, "T4")
    assert page.inner_text("#trade h3") == "Trade T4"
    find(page, "<img")
    press(page, "Tab", "Tab", "Enter")
    assert page.inner_text("#trade h3") == f"Trade {ODD_ID}" and facts(page)["book"] == ODD_BOOK
    assert not page.locator("img").count()
    press(page, "Escape")
    assert page.is_hidden("#trade") and focused(page).get_attribute("id") == "find"


def test_a_trade_with_no_risk_says_why(desk, open_page, pasted):
    page = open_page(desk.report)
    find(page, "BAD")
    assert re.search("Rejected.*strike is -1", page.inner_text("#trade")) and facts(page)["Value"] == "n/a"
    find(page, "OLD")
    assert "expired on 2026-12-01" in page.inner_text("#trade") and facts(page)["Value"] == "0"
    find(page, "GONE")
    assert re.search("No longer in the book.*expired", page.inner_text("#trade"))
    assert facts(page).items() >= {"strike": "1.07", "Cash": "+10,000"}.items()
    assert pasted(page.locator("#trade code"))["value"].item() == approx(10_000)
    find(page, "nothing")
    assert "No trade in the book has this id" in page.inner_text("#trade")


def test_every_id_on_the_page_opens_its_trade(desk, open_page):
    page = open_page(desk.report)
    page.click(".stress button")
    page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
    outside_buttons = """() => [...document.querySelectorAll("section *, #drill *")]
        .filter((part) => !part.closest("[data-trade]"))
        .flatMap((part) => [...part.childNodes].filter((node) => node.data).map((node) => node.data))"""
    words = {word for text in page.evaluate(outside_buttons) for word in re.split(r"[\s,;]", text)}
    assert not words & {*ROWS, "GONE"}
    for section in ("changes", "problems", "stresses", "drill", "history", "watch"):
        button = page.locator(f"#{section} .trade").first
        button.focus()
        press(page, "Enter")
        assert page.inner_text("#trade h3") == f"Trade {button.inner_text()}" and facts(page)["product"]
        press(page, "Escape")
        assert button.evaluate("(button) => button === document.activeElement")


def test_an_id_in_a_warning_opens_its_trade(desk, open_page, tmp_path):
    cube = Cube(desk.cube)
    cube.attrs["warnings"] = ["B is odd in row 3 (trade C), as in T1 and T2: see <b>T99</b>."]
    page = open_page(write_report(cube, str(tmp_path / "warned.html")))
    assert page.locator("#problems li .trade").all_inner_texts() == ["C", "T1", "T2"]
    assert cube.attrs["warnings"][0] in page.inner_text("#problems")


def test_a_book_too_large_for_the_page_says_so_with_commands_that_work(
    desk, open_page, pasted, monkeypatch, tmp_path
):
    most = Path(desk.report).stat().st_size - 11_000
    monkeypatch.setattr(import_module("flows.report.render"), "_MOST_BYTES", most)
    report = write_report(Cube(desk.cube), str(tmp_path / "small.html"), changes=desk.changes)
    assert Path(report).stat().st_size <= most
    page = open_page(report)
    held = page.evaluate("trades.ids")
    assert "BAD" in held and len(held) < len(ROWS) / 2
    page.click(".stress button")  # its lists stop before the first trade that the page lacks
    by_trade = open_cube(desk.cube, "stress").pnl[:, 0].to_pandas()
    losers = [trade for trade, amount in drilled(page).items() if amount < 0]
    assert 0 < len(losers) < 15 and losers == by_trade.nsmallest(len(losers)).index.tolist()
    absent = next(trade for trade in reversed(ROWS) if trade not in held and trade.startswith("T"))
    find(page, absent)
    assert f"too large for the page, which holds {len(held)} of {len(ROWS)} trades" in page.inner_text(
        "#trade"
    )
    terms, base, ladder = map(pasted, page.locator("#trade code").all())
    assert terms["barrier"].item() == ROWS[absent]["barrier"]
    assert base["value"].item() == approx(position(ROWS[absent]))
    moves = np.linspace(-0.2, 0.2, 5)
    assert ladder["pnl"].tolist() == approx([pnl(ROWS[absent], everywhere(move)) for move in moves], abs=1e-6)


def test_every_command_selects_what_the_page_shows_whatever_the_names(desk, open_page, pasted):
    page = open_page(desk.report)
    assert len(pasted(page.locator("#watch-more code"))) == 50
    page.select_option("#book", label=ODD_BOOK)
    for opener in ("#heat td", ".stress button", "#worst-days button"):
        page.click(opener)
        assert [*drilled(page).values()] == approx(
            pasted(page.locator("#drill code"))["pnl"].tolist(), abs=0.6
        )
    for text in (ODD_ID, "two\nlines\t\u202e\\'", "=é ~", ""):
        code = page.evaluate("(text) => flag('trade', text)", text)
        words = subprocess.run(["bash", "-c", f"printf '%s=' {code}"], capture_output=True, check=True).stdout
        assert words.decode() == f"--trade={text}="


def watched(page):
    """The watch list's levels, each with its hedge."""
    cells = "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    rows = page.locator("#watch-levels tr").evaluate_all(cells)
    return {f"{underlying} {level}": hedge for underlying, level, hedge, *_ in rows}


def test_each_filter_has_its_own_nearest_levels(desk, open_page, monkeypatch, tmp_path):
    monkeypatch.setattr(watch, "_MOST_LEVELS", 1)  # as in a book of so many views that each list is short
    page = open_page(write_report(Cube(desk.cube), str(tmp_path / "watch.html")))
    assert len(watched(page)) == 40 and {level.split()[0] for level in watched(page)} == {
        "ACME",
        "EURUSD",
        "USDJPY",
    }
    page.select_option("#underlying", label="ACME")
    assert [*watched(page)] == ["ACME 88 ▼", "ACME 115 ▲"]
    page.select_option("#underlying", label="EURUSD")
    assert next(iter(watched(page))) == "EURUSD 1.09 ▲"
    page.select_option("#underlying", label="DAX")
    assert "None of these trades has a live barrier" in page.inner_text("#watch")
    page.select_option("#underlying", label="All")
    page.select_option("#book", label=ODD_BOOK)
    assert [*watched(page)] == ["EURUSD 1.05 ▼"]


def test_a_hedge_names_its_unit_and_a_level_opens_to_its_trades(desk, open_page):
    page = open_page(desk.report)
    jumps = open_cube(desk.cube, "watch").delta_jump.to_pandas()

    def hedge(trades, side, unit):
        jump = jumps.loc[trades, side].sum()
        return f"{'sell' if jump > 0 else 'buy'} {money(abs(jump))} {unit}"

    assert watched(page)["ACME 88 ▼"] == hedge(["B"], "lower", "units of ACME")
    assert watched(page)["USDJPY 162 ▲"] == hedge(["E"], "upper", "USD")
    assert watched(page)["EURUSD 1.05 ▼"] == hedge(["D", ODD_ID], "lower", "EUR")
    page.get_by_text("+1", exact=True).focus()
    press(page, "Enter")
    lines = [
        " ".join(line.split("\n")) for line in page.locator("#watch details .pair:visible").all_inner_texts()
    ]
    assert lines == [f"{trade} {hedge([trade], 'lower', 'EUR')}" for trade in ("D", ODD_ID)]
    page.select_option("#book", label=ODD_BOOK)
    assert watched(page) == {"EURUSD 1.05 ▼": hedge([ODD_ID], "lower", "EUR")}


def test_a_small_position_keeps_its_row_when_a_filter_chooses_it(
    desk, open_page, pasted, monkeypatch, tmp_path
):
    monkeypatch.setattr(sections, "MOST_ROWS", 1)
    page = open_page(write_report(Cube(desk.cube), str(tmp_path / "short.html")))
    names = page.locator("#by-underlying td:first-child:visible")
    assert names.count() == 1 and "3 more underlyings" in page.inner_text("#by-underlying")
    assert pasted(page.locator("#by-underlying code"))["underlying"].nunique() == 4
    for name in ("ACME", "DAX", "USDJPY"):
        page.select_option("#underlying", label=name)
        assert names.locator("bdi").all_inner_texts() == [name]


def subtotals(page, part="#drill"):
    """The amounts beside a part's bars, by name."""
    pairs = "(lines) => lines.map(({ children }) => [children[0].firstChild.textContent, children[1].textContent])"
    return {name: number(amount) for name, amount in page.locator(f"{part} .bar-line").evaluate_all(pairs)}


def test_a_loss_leads_with_subtotals_and_losers(desk, open_page):
    page = open_page(desk.report)
    page.focus(".stress button")
    press(page, "Enter")
    priced = BOOK[~BOOK["trade_id"].isin(["OLD", "BAD"])].set_index("trade_id")
    by_trade = pd.Series({trade: pnl(ROWS[trade], everywhere(-0.1)) for trade in priced.index})
    by_underlying = by_trade.groupby(priced["underlying"]).sum().sort_values()
    assert [*subtotals(page)] == by_underlying.index.tolist()
    assert subtotals(page) == approx(by_underlying.to_dict(), abs=0.6)
    assert [*drilled(page)][:16] == [*by_trade.nsmallest(15).index, "SHORT"]
    assert page.locator(".stress .largest bdi").all_inner_texts() == by_trade.nsmallest(3).index.tolist()

    press(page, "Tab", "Tab", "Enter")  # into the largest subtotal
    in_euros = priced[priced["underlying"] == "EURUSD"]
    assert page.locator("#underlying option:checked").inner_text() == "EURUSD"
    assert subtotals(page) == approx(by_trade.groupby(in_euros["book"]).sum().to_dict(), abs=0.6)

    page.select_option("#underlying", label="All")
    page.click("#worst-days button")
    days = open_cube(desk.cube, "history").pnl.to_pandas().loc[priced.index]
    on_worst_day = days[days.sum().idxmin()].groupby(priced["underlying"]).sum()
    assert subtotals(page) == approx(on_worst_day.to_dict(), abs=0.6)


def cards(page):
    texts = page.locator(".card:visible").all_inner_texts()
    return {title: number(figure) for title, figure, *_ in (re.split("\n+", text) for text in texts)}


def test_the_headline_leads_with_each_underlying_at_its_own_worst(desk, open_page, monkeypatch, tmp_path):
    monkeypatch.setattr(views, "_MOST_NUMBERS_AT_ONCE", 100)
    page = open_page(write_report(Cube(desk.cube), str(tmp_path / "batched.html")))
    grid = open_cube(desk.cube, "totals").grid_pnl.load()
    for book, own in (("All", grid), ("Equity", grid[grid.book == "Equity"])):
        page.select_option("#book", label=book)
        worst = own.groupby("underlying").sum().min(own.dims[1:]).to_pandas()
        assert [*cards(page)][:2] == ["Worst cells", "Same way"]
        assert cards(page)["Worst cells"] == approx(worst.sum(), abs=0.6)
        assert cards(page)["Same way"] == approx(own.sum("position").min().item(), abs=0.6)
        assert subtotals(page, "#worst-cells") == approx(worst.to_dict(), abs=0.6)
    page.focus("#worst-cells summary")
    press(page, "Enter", "Tab", "Enter")
    assert page.inner_text("#drill h3").endswith(f"Equity, {worst.idxmin()}: {worst.min():+,.0f} USD")


def test_risk_by_currency_follows_the_filters(desk, open_page, pasted):
    page = open_page(desk.report)
    summary = Cube(desk.cube).status()
    assert page.locator("#hedges bdi").all_inner_texts() == [*map(hedge_in_words, summary["currency_hedges"])]
    page.select_option("#book", label="FX")

    def pnl_if(euro=0.0, yen=0.0):
        moves = {"EURUSD": (euro, 0, 0), "USDJPY": (1 / (1 + yen) - 1, 0, 0)}
        return sum(pnl(row, moves) for row in ROWS.values() if row["book"] == "FX")

    step = 1e-6
    euros, yen = ((pnl_if(**{name: step}) - pnl_if(**{name: -step})) / (2 * step) for name in ("euro", "yen"))
    assert subtotals(page, "#exposures") == approx({"EUR": euros, "JPY": yen}, abs=1)
    hedges = [words.split() for words in page.locator("#hedges bdi").all_inner_texts()]
    bought = {
        (unit, pair): number(size) * (1 if side == "buy" else -1) for side, size, unit, _, pair in hedges
    }
    assert bought == approx({("EUR", "EURUSD"): -euros / 1.08, ("USD", "USDJPY"): yen}, abs=1)

    assert subtotals(page, "#rungs")["+5%"] == approx(pnl_if(1 / 1.05 - 1, 1 / 1.05 - 1), abs=0.6)
    page.locator("#rungs button", has_text="+5%").focus()
    press(page, "Enter")
    by_trade = pasted(page.locator("#drill code")).set_index("trade")["pnl"]
    assert [*drilled(page)][:15] == by_trade.nsmallest(15).index.tolist()


def test_a_cube_of_an_earlier_release_has_all_but_the_currency_ladder(open_page, tmp_path):
    with tarfile.open(Path(jobs.__file__).with_name("fixtures") / "format-1-b58e38f.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    cube = max(tmp_path.rglob("*.zarr"))
    page = open_page(write_report(Cube(cube)))
    grid = open_cube(cube, "totals").grid_pnl.load()
    worst = grid.groupby("underlying").sum().min(grid.dims[1:]).sum().item()
    assert cards(page)["Worst cells"] == approx(worst, abs=0.6)
    assert subtotals(page, "#exposures") and not page.locator("#rungs").count()
    value = open_cube(cube, "base").value.to_pandas().dropna()
    find(page, value.idxmax())
    assert number(facts(page)["Value"]) == approx(value.max(), abs=0.6)


def sheets_of(page, selector, **paper):
    """Print to PDF, and count the sheets that each of these parts is on. Each gets a colour to be found by."""
    parts = page.locator(selector)
    parts.evaluate_all("(parts) => parts.forEach((part, n) => (part.style.background = `rgb(255, ${n}, 0)`))")
    streams = re.findall(rb"FlateDecode\s*/Length \d+>> stream\n(.*?)\nendstream", page.pdf(**paper), re.S)
    sheets = [re.findall(rb"\b1 ([\d.]+) 0 rg", zlib.decompress(stream)) for stream in streams]
    found = [{round(255 * float(green)) for green in sheet} for sheet in sheets]
    return [sum(part in sheet for sheet in found) for part in range(parts.count())]


def test_print_unfolds_everything_and_then_folds_it_again(desk, open_page):
    page = open_page(desk.report)
    before = page.inner_text("body")
    assert page.locator("#limits tbody tr:visible").count() == 5
    folded = sheets_of(page, "#limits tbody tr, #changes details tbody tr, details .pair")
    assert folded == [1] * (8 + 1 + 2 + 1)  # limits, the expired trade, the trades at a level, the tested day
    assert page.inner_text("body") == before and "#" not in page.url


def test_print_keeps_the_cards_whole_wherever_a_sheet_ends(desk, open_page):
    page = open_page(desk.report)
    page.evaluate(
        """() => document.querySelectorAll("body > :not(header, #headline)").forEach((part) => part.remove())"""
    )
    for room_above in (320, 360):
        page.evaluate(
            "(height) => (document.querySelector('header').style.height = `${height}px`)", room_above
        )
        assert set(sheets_of(page, "#headline .card", width="1000px", height="480px")) == {1}


def test_bars_show_their_figures_with_no_hover(desk, open_page):
    page = open_page(desk.report, width=390)
    totals = open_cube(desk.cube, "totals").load()
    for name, unit in (("vega", 0.01), ("rho", 1e-4)):
        texts = page.locator(f"#{name}-buckets svg > text").all_text_contents()
        assert texts[::2] == ["1M", "1Y"]
        expected = unit * totals[f"buckets_{name}"].sum("position").to_numpy()
        assert [*map(number, texts[1::2])] == approx(expected, abs=0.6)
    counts = page.locator("#histogram .bar-figure").all_text_contents()
    assert (
        len(counts) == page.locator("#histogram rect").count()
        and sum(map(int, counts)) == totals.sizes["date"]
    )
    assert page.locator("#backtest .bar-figure").count() == page.locator("#backtest rect").count() == 1


def test_a_phone_shows_a_level_with_its_hedge_and_a_limit_with_its_amount(desk, open_page):
    page = open_page(desk.report, width=390)
    page.click("#more-limits summary")
    page.click("#watch summary")
    page.click(".stress button")
    find(page, ODD_ID)
    off_screen = """(cells) => cells.filter((cell) => {
        const { left, right, width } = cell.getBoundingClientRect();
        return !width || left < 0 || right > innerWidth || cell.scrollWidth > cell.clientWidth;
    }).map((cell) => cell.textContent)"""
    assert not page.locator(":is(#limits, #watch, #drill, #by-book) td, #trade dd").evaluate_all(off_screen)
    assert page.inner_text("#limits").count("1,250,000,000") == 4
    level, hedge = (page.locator(f"#watch .{name}").first.bounding_box() for name in ("level", "hedge"))
    assert abs(hedge["y"] - level["y"]) < 40 and page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_page_shows_what_is_about_to_leave_and_how_a_trade_settles(open_page, tmp_path):
    book = (
        "trade_id,underlying,product,strike,delivery_date,settlement,quantity\n"
        "NEAR,EURUSD,forward,1.08,2026-12-21,Physical,1000000\nYEN,JPY,cash,,,,150000000\n"
    )
    page = open_page(write_report(Cube(jobs.cube_of(jobs.write_job(tmp_path, book=book)))))
    underlying, delta, way, trades = page.locator("#leaving td").all_text_contents()
    assert (underlying.strip(), way, trades.strip()) == ("EURUSD", "delivering", "1")
    assert number(delta) == approx(1.08e6 * np.exp(-0.025 * 3 / 365), abs=1)
    find(page, "NEAR")
    assert "physical" in page.inner_text("#trade")
    find(page, "YEN")
    assert "1,000,000" in page.inner_text("#trade") and "JPY" in page.inner_text("#trade")
