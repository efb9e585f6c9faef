"""The rules of docs/command-line.md#json, on a book that has something for every key."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

from reports import REPORTS
from tests.support import deal, event, forward, fund, joined, loss, members, mirror, setup
from xva import Book, value

pytestmark = pytest.mark.on_sqlite
DOCS = Path(__file__).parents[2] / "docs"
EVENTS = (
    *setup(volatility=0.1),
    *(joined(equity=100), members(), deal(), deal("OWN", mirror(forward()), netting_set="CCP")),
    fund("100"),
)


def pairs(part):
    """Every key with its value and the object that holds it, at any depth."""
    if isinstance(part, dict):
        yield from ((key, own, part) for key, own in part.items())
    if isinstance(part, dict | list):
        for own in part.values() if isinstance(part, dict) else part:
            yield from pairs(own)


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("json") / "xva.db")
    found = {"value": value(*EVENTS), "post": book.post(*EVENTS)}
    found["quote"] = book.quote(deal("NEW", netting_set="B-1"))
    book.post(event("counterparty_defaulted", counterparty="B"), loss(2100))
    found |= {"balances": book.balances(), "journal": book.journal(), "verify": book.verify()}
    found["record"] = book.record(found["balances"]["sequence"])
    return found | {kind: book.report(kind) for kind in REPORTS}


def test_every_key_is_in_the_manual(documents):
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    named = set(re.findall(r"`(\w+)`", text))
    keys = {key for key, _, _ in pairs(documents) if re.fullmatch(r"[a-z]\w*", key)}
    assert len(keys) > 150
    assert keys - named - documents.keys() == set()


def test_standard_errors_are_numbers_under_the_keys_of_their_figures(documents):
    found = [(key, own, holder) for key, own, holder in pairs(documents) if "error" in key]
    assert {key for key, _, _ in found} == {"standard_errors"}
    for _, errors, holder in found:
        assert errors.keys() <= holder.get("figures", holder).keys()
        assert {type(error) for error in errors.values()} == {float}


def test_a_service_is_valued_as_it_is_then_reported(tmp_path):
    book = Book(tmp_path / "xva.db")
    book.post(*EVENTS)
    reported = book.report("clearing")["services"]["CCP"]

    def compare(estimate, booked):
        if isinstance(estimate, dict):
            return sum(compare(own, booked[key]) for key, own in estimate.items())
        assert estimate == pytest.approx(float(booked), abs=0.02)
        return isinstance(booked, Decimal)

    assert compare(value(*EVENTS)["services"]["CCP"], reported) == 9
