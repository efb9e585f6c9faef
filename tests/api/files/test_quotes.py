"""Curve quotes in a market table."""

import pytest

from engine.errors import Refusal
from tests.api.files.reading import events, workbook

HEADER = ["date", "quote", "name", "tenor", "value"]
ROWS = [
    ("deposit_rate", "eur", "O/N", "1.9%"),
    ("OIS rate", "EUR", "5 years", "2.2%"),
    ("fra_rate", "eur 6m", "6x12", "2.3%"),
    ("swap_rate", "EUR-6M", "5y", "240bp"),
    ("zero_rate", "EUR-3M", "", "2.3%"),
    ("cds_spread", "Banks A", "5Y", "80bp"),
    ("cds_currency", "Banks A", "", "usd"),
    ("recovery", "Banks A", "", "40%"),
    ("proxy", "A", "", "Banks A"),
    ("hazard_scale", "A", "", "1.5"),
    ("hazard_add_on", "A", "", "10bp"),
    ("recovery", "A", "", "25%"),
]


def lines(rows):
    return [HEADER, *(["2026-01-05", *row] for row in rows)]


def csv(rows):
    return "".join(",".join(line) + "\n" for line in lines(rows))


def as_numbers(fields):
    if isinstance(fields, dict):
        return {key: as_numbers(value) for key, value in fields.items()}
    return float(fields) if fields[0].isdigit() else fields


@pytest.mark.parametrize("content", [csv(ROWS), workbook(lines(ROWS))], ids=["csv", "xlsx"])
def test_every_kind_of_quote_is_read(content):
    [event] = events(content)
    assert as_numbers(event["curves"]) == {
        "EUR": {"deposit_rates": {"ON": 0.019}, "ois_rates": {"5Y": 0.022}},
        "EUR-6M": {"fra_rates": {"6Mx12M": 0.023}, "swap_rates": {"5Y": 0.024}},
        "EUR-3M": {"zero_rate": 0.023},
    }
    assert as_numbers(event["credit"]) == {
        "Banks A": {"cds_spreads": {"5Y": 0.008}, "cds_currency": "USD", "recovery": 0.4},
        "A": {"proxy": "Banks A", "hazard_scale": 1.5, "hazard_add_on": 0.001, "recovery": 0.25},
    }


def test_a_quote_that_cannot_be_met_is_refused_at_its_line(book, write):
    rows = [("cds_spread", "A", "1Y", "5%"), ("cds_spread", "A", "3Y", "50bp"), ROWS[-1]]
    before = book.balances()
    with pytest.raises(Refusal, match=r"line 3, field credit\.A\.cds_spreads\.3Y: No curve"):
        book.post(write("market.csv", csv(rows)))
    assert book.balances() == before
