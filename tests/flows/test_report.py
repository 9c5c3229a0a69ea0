"""The report in Chromium, offline, with names that a page might take for code. All is made up."""

import datetime
import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from flows import run_job
from flows.report import contributors, write_report
from scenarios import open_cube
from scenarios.cube.reader import Cube
from scenarios.pnl import explain
from tests import jobs
from tests.jobs import everywhere, pnl
from tests.scenarios.test_risk import STRESS, history

pytestmark = pytest.mark.slow
CHROMIUM = ("chromium", "chromium-browser", "google-chrome")
SCRIPT, CRASH = "</script><script>alert(1)</script>", "<b>|crash"
THURSDAY, FRIDAY = datetime.date(2026, 12, 17), datetime.date(2026, 12, 18)
QUOTES = "underlying,expiry,strike,vol\n" + "".join(
    f"EURUSD,{tenor},{label},0.{digits}\n"
    for tenor in ("1M", "1Y")
    for label, digits in (("ATM", "09"), ("25RR", "0"), ("25BF", "002"))
)
REST = f"""{jobs.GRID}{STRESS.replace("crash", CRASH)}
[history]
file = "h.csv"
[reverse]
loss = 1000
[buckets]
tenors = ["1M", "1Y"]
"""
BOOK = jobs.table(jobs.BOOK + jobs.SIMULATED).replace({"007": SCRIPT, "FX": SCRIPT}).set_index("trade_id")


def write_day(folder, day, book, top='out = "{as_of}.zarr"', market=jobs.MARKET):
    limits = f'measure,scope,amount\nvega,"{SCRIPT}",1\nvega,Equity,1e9\nvar,DAX,1e9\n'
    top = f'{top}\nsurfaces = "s.csv"\nmodel = "flat"\nlimits = "l.csv"'
    files = dict(h_csv=history(), s_csv=QUOTES, l_csv=limits)
    return jobs.write_job(folder, REST, top=top, as_of=day, book=book.reset_index(), market=market, **files)


@pytest.fixture(scope="module")
def result(cluster, tmp_path_factory):
    """By Friday the touch D is hit, X has expired, F is new, and G is rejected on both days."""
    folder = tmp_path_factory.mktemp("job")
    book = BOOK.assign(knocked=None)
    book.loc["G", "strike"] = -1
    earlier = book.rename(index={"F": "X"})
    earlier.loc["X", ["expiry", "strike"]] = str(THURSDAY), 1.07
    for day in (THURSDAY - datetime.timedelta(1), THURSDAY):
        jobs.cube_of(write_day(folder, day, earlier), f"{day}.zarr")
    book.loc["D", "knocked"] = "yes"
    return run_job(write_day(folder, FRIDAY, book), scheduler=cluster.address, prefect=False)


@contextmanager
def chromium(path):
    quiet = ["background-networking", "component-update", "sync", "quic"]
    flags = ["--no-first-run", *(f"--disable-{name}" for name in quiet)]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=flags) as browser,
    ):
        yield browser


@contextmanager
def page_opener(browser):
    """Nothing that a page does may reach the console, a dialog or the network."""
    events = []

    def opened(report, width=1280):
        page = browser.new_page(offline=True, viewport=dict(width=width, height=800))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda found: events.append(str(found)))
        page.on("request", lambda request: request.url.startswith("file:") or events.append(request.url))
        page.goto(Path(report).as_uri())
        return page

    yield opened
    for context in browser.contexts:
        context.close()
    assert not events


@pytest.fixture
def open_page(program):
    with chromium(program(*CHROMIUM)) as browser, page_opener(browser) as opened:
        yield opened


def number(text):
    return float(text.replace(",", ""))


def drilled(page):
    """By trade, as the open panel lists them."""
    rows = page.locator("#drill tr:not(.rest)").all()
    return {row.locator("bdi").inner_text(): number(row.locator("td").last.inner_text()) for row in rows}


def test_it_opens_with_limits_and_what_changed(result, open_page, command):
    page = open_page(result.report)
    assert [section.get_attribute("id") for section in page.locator("section").all()[:3]] == [
        "limits",
        "changes",
        "headline",
    ]
    assert page.locator("#limits .status").all_inner_texts() == ["breached", "unknown", "within"]
    text = page.inner_text("body")
    assert SCRIPT in text and CRASH in text and "strike is -1" in text
    assert page.inner_text("#headline").count("leaves out 1 trade") == 5
    assert f"{result.summary['value']:,.0f}" in page.inner_text("#headline")

    earlier = Path(result.cube).with_name(f"{THURSDAY}.zarr")
    explained = json.loads(command("explain", earlier, result.cube, "--json")[1])
    assert number(page.inner_text("#pnl")) == round(explained["pnl"])
    assert "Cash: touches\t-200,000" in page.inner_text("#causes") and "Cash: expiries\t+50,000" in text
    events = [summary.strip() for summary in page.locator("#changes summary").all_inner_texts()]
    assert events == ["Barriers hit: 1", "Expired: 1", "New trades: 1"]
    assert "in 2 days at 99%" in page.inner_text("#backtest") and page.locator("#backtest rect").count() == 2


def test_a_click_shows_the_trades_behind_a_cell_a_stress_and_a_day(result, open_page):
    page = open_page(result.report)
    cell = result.summary["worst_grid_cell"]
    assert page.get_attribute("#heat .worst", "title") == f"{result.summary['worst_grid_pnl']:,.0f} USD"
    page.click("#heat .worst")
    found = drilled(page)
    assert sum(found.values()) == pytest.approx(result.summary["worst_grid_pnl"], abs=5)
    assert found["E"] == pytest.approx(
        pnl(jobs.rows()[4], everywhere(*(cell[f"{name}_shock"] for name in ("spot", "vol", "rate")))), abs=0.6
    )
    assert (
        "-2,500 ACME down in barrier put, expiry 2027-12-17, strike 98, barrier 88; Equity"
        in page.inner_text("#drill")
    )

    page.click(".stress button")
    by_trade = open_cube(result.cube, "stress").pnl[:, 0].to_pandas()
    assert drilled(page) == pytest.approx(by_trade[by_trade.abs() > 0].to_dict(), abs=0.6)
    assert CRASH in page.inner_text("#drill h3")

    page.select_option("#book", label="Equity")
    assert page.is_hidden("#drill")
    page.locator("#worst-days button").first.click()
    days = open_cube(result.cube, "history").pnl.to_pandas().loc[BOOK.index[BOOK["book"] == "Equity"]]
    worst = days.sum().idxmin()
    assert drilled(page) == pytest.approx(days[worst].dropna().to_dict(), abs=0.6)
    assert f"{worst:%Y-%m-%d}" in page.inner_text("#drill h3")


def test_a_filter_reaches_every_section_or_the_section_says_not(result, open_page):
    page = open_page(result.report)
    before = {section.get_attribute("id"): section.inner_html() for section in page.locator("section").all()}
    page.select_option("#book", label=SCRIPT)
    page.select_option("#underlying", label="USDJPY")
    for section in page.locator("section:visible").all():
        assert section.inner_html() != before[section.get_attribute("id")]
    assert page.inner_text("#limits .unfiltered") == "not filtered by book or underlying"
    assert page.inner_text("#underlyings .unfiltered") == "not filtered by book"
    assert set(page.locator("#watch td:first-child").all_inner_texts()) == {"USDJPY"}

    row = jobs.rows()[4]
    totals = open_cube(result.cube, "totals").load()
    worst = totals.grid_pnl[totals.underlying == "USDJPY"].min().item()
    assert page.get_attribute(
        "#heat .worst", "title"
    ) == f"{worst:,.0f} USD" and f"{worst:,.0f}" in page.inner_text("#filtered")
    assert number(page.inner_text(".stress strong")) == round(pnl(row, {"USDJPY": (-0.25, 0.03, -0.005)}))
    delta = (pnl(row, everywhere(1e-6)) - pnl(row, everywhere(-1e-6))) / 2e-4  # with the move in fx
    assert number(page.locator("#by-underlying tr:visible td").nth(3).inner_text()) == pytest.approx(
        delta, abs=0.6
    )
    assert number(
        page.locator("#ladders tr").nth(1).locator("td").nth(2).get_attribute("title").split()[0]
    ) == pytest.approx(delta, abs=0.6)
    assert (
        page.locator("#curves svg").count() == 6
        and page.locator("#curves svg").first.locator(".barrier").count() == 2
    )
    page.select_option("#underlying", label="EURUSD")
    assert page.locator("#smiles .quote").count() == 6 and page.locator("#smiles .curve").count() == 2
    assert page.locator("#vega-buckets rect").count() == 2 and "25RR" in page.inner_text("#quotes")
    page.select_option("#book", label="Equity")
    assert page.inner_text("#view-missing") == "leaves out 1 trade with no value"


def test_it_fits_a_phone(result, open_page):
    page = open_page(result.report, width=390)
    page.click("#heat .worst")
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_long_names_fit_a_phone_and_a_filter_with_no_value_has_no_worst_cell(open_page, tmp_path):
    book = jobs.table(jobs.BOOK)
    book = book.assign(trade_id=book["trade_id"] + "X" * 70, quantity=book["quantity"] * 1e5)
    book.loc[6, ["strike", "book"]] = -1, "Bad"
    page = open_page(
        write_report(Cube(jobs.cube_of(jobs.write_job(tmp_path, jobs.GRID + STRESS, book=book)))), 390
    )
    page.select_option("#book", label="FX")
    page.click(".stress button")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.inner_text("#drill code").endswith("--book FX")
    page.select_option("#book", label="Bad")
    assert not page.locator("#heat .worst").count() and "spot" not in page.inner_text("#filtered")


def test_a_short_list_has_the_very_largest_and_the_rest_together(open_page, tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    book = pd.concat([jobs.table(jobs.BOOK)] * 30, ignore_index=True)
    book = book.assign(
        trade_id=book.index.astype(str), quantity=book["quantity"] * random.normal(size=len(book))
    )
    monkeypatch.setattr("scenarios.valuation.plan._MOST_TRADES_A_CHUNK", 4)
    monkeypatch.setattr(contributors, "_MOST_ENTRIES", 39 * (30 + 4 * 6))
    cube = jobs.cube_of(jobs.write_job(tmp_path, jobs.GRID + STRESS, book=book))
    page = open_page(write_report(Cube(cube)))
    by_trade = open_cube(cube, "stress").pnl[:, 0].to_pandas()
    for name, fewest in (("All", 15), ("DAX", 3)):
        page.select_option("#underlying", label=name)
        page.click(".stress button")
        own = by_trade[book["trade_id"][(book["underlying"] == name) | (name == "All")]]
        found = drilled(page)
        own_way = own * np.sign(own.sum())
        leading = [trade for trade in found if own_way[trade] > 0]
        assert len(leading) >= fewest and len(found) >= len(leading) + 3
        assert list(found) == [
            *own_way.nlargest(len(leading)).index,
            *own_way.nsmallest(len(found) - len(leading)).index,
        ]
        assert number(page.locator("#drill .rest td").last.inner_text()) == pytest.approx(
            own.drop(list(found)).sum(), abs=1
        )


@pytest.mark.parametrize("book", [BOOK[:2], BOOK.iloc[[0, 4]].assign(strike=-1)])
def test_a_page_with_little_to_show_still_works(open_page, tmp_path, book):
    cube = jobs.cube_of(jobs.write_job(tmp_path, "", book=book.reset_index()))
    page = open_page(write_report(Cube(cube)))
    page.select_option("#book", label="Equity")
    assert page.is_visible("#filtered")


def test_the_steps_of_slow_trades_and_the_backtest_are_remembered(result, command, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(result.cube).parent, tmp_path / "copy")
    cube = folder / f"{FRIDAY}.zarr"
    priced = []
    step = explain._step
    monkeypatch.setattr(
        explain, "_step", lambda trades, *rest: priced.append(len(trades)) or step(trades, *rest)
    )
    assert command("report", cube, "--previous", folder / f"{THURSDAY}.zarr")[0] == 0
    assert max(priced) == 5  # the closed forms that both days value; not M and N

    shutil.rmtree(folder / "2026-12-16.zarr")
    shutil.copy(Path(result.cube).with_name(f"{FRIDAY}.changes.json"), folder)
    monday = write_day(folder, FRIDAY + datetime.timedelta(3), BOOK)
    _, _, err = command("run", monday)
    assert "P&L since 2026-12-18" in err and "in 3 days at 99%" in (folder / "2026-12-21.html").read_text()


def test_an_earlier_cube_that_is_not_there_is_said_and_stops_nothing(command, tmp_path):
    code, _, err = command("run", jobs.write_job(tmp_path, top='previous = "gone.zarr"'))
    assert code == 0 and "the report cannot say what changed" in err
    assert "gone.zarr does not exist" in (tmp_path / "cube.html").read_text()


@pytest.fixture
def killed_run(run, monkeypatch):
    """Runs a job that stops dead where it would have called a function."""

    class Killed(BaseException):
        pass

    def die(*arguments, **options):
        raise Killed

    def call(job, at="flows.report.what_changed.changes_since", **choices):
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(at, die)
            run(job, **choices)

    return call


def small_day(folder, day, top='out = "{as_of}.zarr"', spot=100):
    market = jobs.MARKET.replace("ACME,100", f"ACME,{spot}")
    rest = '[grid]\nspot = [0]\nvol = [0]\n[history]\nfile = "h.csv"\n'
    book = jobs.table(jobs.BOOK)[:2]
    return jobs.write_job(folder, rest, top=top, as_of=day, book=book, market=market, h_csv=history())


def test_report_gives_the_runs_own_page_after_a_run_that_died_before_it(killed_run, run, command, tmp_path):
    for day, spot in ((THURSDAY - datetime.timedelta(1), 98), (THURSDAY, 99)):
        jobs.cube_of(small_day(tmp_path, day, spot=spot), f"{day}.zarr")
    job, page = small_day(tmp_path, FRIDAY), tmp_path / f"{FRIDAY}.html"
    killed_run(job)
    assert not page.exists()
    assert command("report", tmp_path / f"{FRIDAY}.zarr")[0] == 0
    afterwards = page.read_text()
    assert f"What changed since {THURSDAY}" in afterwards and "in 2 days at 99%" in afterwards

    page.unlink()
    (tmp_path / f"{FRIDAY}.changes.json").unlink()
    assert Path(run(job).report).read_text() == afterwards


def test_report_looks_back_as_the_run_of_the_cube_that_is_there_did(killed_run, run, command, tmp_path):
    wednesday = THURSDAY - datetime.timedelta(1)
    for day in (wednesday, THURSDAY):
        jobs.cube_of(small_day(tmp_path, day), f"{day}.zarr")
    run(small_day(tmp_path, FRIDAY, f'previous = "{wednesday}.zarr"'))

    def reported():
        _, _, err = command("report", tmp_path / "cube.zarr")
        return err, (tmp_path / "cube.html").read_text()

    job = small_day(tmp_path, FRIDAY, f'previous = "{THURSDAY}.zarr"', spot=101)
    killed_run(job, at="scenarios.cube.output.mark_complete", overwrite=True)
    assert f"What changed since {wednesday}" in reported()[1]
    killed_run(job, overwrite=True)
    assert f"What changed since {THURSDAY}" in reported()[1]

    killed_run(small_day(tmp_path, FRIDAY, "previous = false", spot=102), overwrite=True)
    err, page = reported()
    assert "What changed" not in page and "give one with --previous" in err


def test_report_says_again_why_the_earlier_cube_could_not_be_used(run, command, tmp_path):
    page = Path(run(small_day(tmp_path, FRIDAY, 'previous = "gone.zarr"')).report)
    first = page.read_text()
    assert "gone.zarr does not exist" in command("report", tmp_path / "cube.zarr")[2]
    assert page.read_text() == first
