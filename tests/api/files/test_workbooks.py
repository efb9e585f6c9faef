import datetime as dt
import random

import pytest

from api.files import limits, package
from tests.api.files.reading import (
    MARGIN,
    edited,
    events,
    movements,
    notices,
    problems,
    refusal,
    workbook,
)

DAY = dt.date(2026, 1, 5)
ROWS = [MARGIN, [DAY, "A-1", "variation", 1234.56], [DAY, "A-1", "Variation", -25000]]
CLEAN = movements("1234.56", "-25000")


def with_cell(place, value, shown=None):
    def change(book, sheet):
        sheet.write(place, value, book.add_format({"num_format": shown or "General"}))

    return workbook(ROWS, change)


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_a_workbook_has_the_events_and_ids_of_its_csv(options):
    rows = [["Margin of January"], [], *([None, *row] for row in ROWS)]
    assert events(workbook(rows, **options)) == events(CLEAN)


@pytest.mark.parametrize(
    ("place", "value", "shown", "field", "expected"),
    [
        ("B2", "0010", "@", "netting_set", "0010"),
        ("B2", 10, "0000", "netting_set", "0010"),
        ("B2", "1234567890123456789", "@", "netting_set", "1234567890123456789"),
        ("B2", 123456789012345, None, "netting_set", "123456789012345"),
        ("D2", "99999999999999.99", "@", "amount", "99999999999999.99"),
        ("D2", 1.1 * 3, '#,##0.00 "days";[Red]0', "amount", "3.3"),
        ("A2", 20260105, None, "date", "2026-01-05"),
    ],
)
def test_a_cell(place, value, shown, field, expected):
    assert events(with_cell(place, value, shown))[0][field] == expected


@pytest.mark.parametrize(
    ("place", "value", "shown", "words"),
    [
        ("B2", 1234567890123456789, None, "rounded as a number"),
        ("D2", 99999999999999.99, None, "rounded as a number"),
        ("D2", 99999999999999.9, None, "rounded as a number"),
        ("B2", DAY, "d-mmm", "turned this name into a date"),
        ("D2", DAY, "d-mmm", "a date, not a number"),
        ("D2", 0.05, "0%", "percentage"),
        ("D2", "=D3*2", None, "not been calculated"),
        ("E2", "x", None, "no name"),
    ],
)
def test_a_cell_that_cannot_be_trusted(place, value, shown, words):
    [problem] = problems(with_cell(place, value, shown))
    assert problem.line == 2
    assert words in problem.cause


def test_a_formula_gives_its_result_and_an_error_is_not_an_empty_cell():
    def currency(result):
        rows = [[*MARGIN, "currency"], ROWS[1]]
        return workbook(rows, lambda _, sheet: sheet.write_formula("E2", "=Z9", None, result))

    assert events(currency("USD"))[0]["currency"] == "USD"
    assert "field currency: The cell holds the error #N/A" in refusal(currency("#N/A"))
    assert "not been calculated" in refusal(edited(currency("USD"), b"<v>USD</v>", b""))


def test_a_percentage_is_not_scaled_again_by_its_heading():
    def change(book, sheet):
        sheet.write("C2", 0.025, book.add_format({"num_format": "0.0%"}))

    rows = [["date", "index", "rate %"], [DAY, "X"], [DAY, "Y", 2.5]]
    [event] = events(workbook(rows, change))
    assert event["fixings"] == {name: {"2026-01-05": "0.025"} for name in "XY"}


def test_one_of_several_tables_must_be_named():
    def second(book, _, hidden=False):
        sheet = book.add_worksheet("Old")
        sheet.write_row(0, 0, MARGIN)
        sheet.write_row(1, 0, [DAY, "B-1", "variation", 1])
        if hidden:
            sheet.hide()

    both, hidden = workbook(ROWS, second), workbook(ROWS, lambda *at: second(*at, hidden=True))
    assert "'Data', 'Old'. Post them one by one, naming each with --sheet" in refusal(both)
    assert "no sheet 'New'" in refusal(both, sheet="New")
    assert events(both, sheet="data") == events(hidden) == events(CLEAN)
    assert "'Old' is hidden" in notices(hidden)
    assert events(hidden, sheet="Old")[0]["netting_set"] == "B-1"


def test_hidden_rows_are_read_and_merged_ones_refused():
    hidden = workbook(ROWS, lambda _, sheet: sheet.set_row(2, options={"hidden": True}))
    assert events(hidden) == events(CLEAN)
    assert "Hidden rows were read like the others (line 3)" in notices(hidden)
    rows = [[*MARGIN, "currency"], *ROWS[1:]]
    merged = workbook(rows, lambda _, sheet: sheet.merge_range("E2:E3", "USD"))
    assert [(p.line, p.cause) for p in problems(merged)] == [
        (line, "The cells E2:E3 are merged.") for line in (2, 3)
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'ref="A1:D3"', b'ref="A1:XFD1048576"', "limit of 1,000,000 rows"),
        (b'r="D3"', b'r="XFD3"', "limit of 256 columns"),
        (b'<row r="3"', b'<row r="99999999"', "limit of 1,000,000 rows"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "damaged"),
        (b"<sheetData>", b"<sheetData>" + b"<a>" * 30 + b"</a>" * 30, "damaged"),
        (b"</sheetData>", b"", "damaged"),
    ],
)
def test_a_sheet_that_claims_too_much_or_is_damaged(old, new, words):
    assert words in refusal(edited(workbook(ROWS), old, new))


def test_what_unpacks_to_too_much_is_refused_unread(monkeypatch):
    monkeypatch.setattr(package, "MOST_UNPACKED_BYTES", limits.MEBIBYTE)
    swollen = edited(workbook(ROWS), b"<sheetData>", b"<" * limits.MEBIBYTE)
    assert "1 MiB when it is unpacked" in refusal(swollen)


def test_a_damaged_workbook_is_refused_or_read_rightly():
    rng, whole = random.Random(1), workbook(ROWS)
    for _ in range(150):
        data = bytearray(whole)
        data[rng.randrange(len(data))] = rng.randrange(256)
        assert problems(bytes(data)) or events(bytes(data)) == events(CLEAN)
