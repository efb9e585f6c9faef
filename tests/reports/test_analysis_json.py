"""The rules of docs/command-line.md#json, for the analyses and the clearing house."""

import re

import pytest

from engine.validation import runner
from engine.validation.picard import picard_section
from tests.reports.test_json import DOCS, EVENTS, pairs
from xva import Book

pytestmark = pytest.mark.on_sqlite
ESTIMATES = {"chance", "estimate", "value"}


def check(document, *pages):
    text = "".join((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    keys = {key for key, _, _ in pairs(document) if re.fullmatch(r"[a-z]\w*", key)}
    assert keys - set(re.findall(r"`(\w+)`", text)) == set()
    for key, own, holder in pairs(document):
        if key == "standard_errors":
            assert own.keys() <= holder.keys()
        elif "error" in key:
            assert key == "standard_error"
            assert holder.keys() & ESTIMATES
            assert "amount" not in holder


@pytest.mark.slow
def test_the_analyses_of_a_book(tmp_path, monkeypatch):
    book = Book(tmp_path / "xva.db")
    book.post(*EVENTS)
    monkeypatch.setattr(runner, "SECTIONS", (picard_section,))
    documents = [book.risk(factor=["fx", "default"]), book.validate()]
    documents += [book.stress("cover-two"), book.stress(reverse=True)]
    check(documents, *(page.stem for page in DOCS.glob("*.md")))


@pytest.mark.parametrize(
    "command",
    [
        "costs house.toml --paths 2000 --im-level 0.9",
        "fund house.toml --paths 2000 --allocation initial_margin",
        "margin-funding house.toml",
        "cheapest house.toml --paths 2000 --units 1 --other-side M45",
        "shortfall losses.csv",
    ],
)
def test_the_clearing_house(xva, write, command):
    xva("ccp", "example", "--out", "house.toml")
    write("losses.csv", "North,South\n0,1\n5,2\n3,9\n")
    check(xva("ccp", *command.split(), "--json").json(), "ccp", "command-line")
