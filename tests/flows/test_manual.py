"""The manual's examples print what their pages show, and its links lead somewhere."""

import re
import shutil

import pytest

from tests.manual import BLOCK, ROOT, assert_shows, follow

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
SOURCE_PATH = re.compile(r"`((?:flows|scenarios|pricing|tests|infra)/[\w./-]*)`")
# The tutorial and the page on downloads need other files, and have tests of their own.
WITH_EXAMPLES = """
    ../README getting-started/one-barrier
    how-to/explain-pnl how-to/find-losses how-to/limits how-to/ore how-to/seasoned-trades how-to/smile
    how-to/stress-test how-to/validate how-to/var
    concepts/currencies concepts/dates concepts/local-vol concepts/markets concepts/methods concepts/monte-carlo
    concepts/risk concepts/scenarios concepts/settlement concepts/smile
    reference/checks reference/commands reference/curves
    reference/inputs reference/python reference/term-sheets
"""


@pytest.mark.parametrize("name", WITH_EXAMPLES.split())
def test_the_examples_print_what_the_page_shows(name, tmp_path, monkeypatch, command):
    monkeypatch.chdir(shutil.copytree(DOCS / "example", tmp_path / "desk"))
    page = (DOCS / f"{name}.md").read_text(encoding="utf-8")
    assert "```text" in page
    follow(page, command)


@pytest.mark.parametrize("shown", ["Value 11\n", "Trades 6\nValue 10\n", "Trades\n"])
def test_a_wrong_figure_or_order_on_a_page_is_noticed(shown):
    with pytest.raises(AssertionError):
        assert_shows(shown, printed="Value 10\nTrades 6\n")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """Each link within the repository, as the file that it leads to and its anchor."""
    for target in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.relative_to(ROOT)} -> {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken, "\n".join(broken)


def test_every_path_of_the_source_that_a_page_names_is_there():
    named = {path for page in PAGES for path in SOURCE_PATH.findall(prose(page))}
    assert len(named) > 20 and [path for path in named if not (ROOT / path).exists()] == []


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert set(DOCS.rglob("*.md")) - {target for target, _ in links(index)} == {index}
