import datetime as dt
import random
from decimal import Decimal

import pytest

from tests.api.files.reading import events, movements, notices, problems, refusal
from xva import Refusal


def amounts(*cells, **reading):
    return [event["amount"] for event in events(movements(*cells), **reading)]


def dates(*cells, **reading):
    return [e["date"] for e in events(movements(*"1" * len(cells), dates=cells), **reading)]


def fixing(cell, heading="value"):
    [event] = events(f"date;index;{heading}\n2026-01-05;EUR-6M;{cell}")
    return event["fixings"]["EUR-6M"]["2026-01-05"]


@pytest.mark.parametrize(
    "cell",
    [
        *("-1,234,567.5", "-1.234.567,50", "-1 234 567,5", "-1\u202f234\xa0567.5"),
        *("(1,234,567.50)", "1234567.5-", "−1’234’567.50", "-12,34,567.5", "-1.2345675e6"),
        "－１２３４５６７.５",
    ],
)
def test_an_amount(cell):
    assert amounts(cell) == ["-1234567.5"]


@pytest.mark.parametrize(
    "cell",
    [
        *("1,23,4", "12 34", "1.2.3", "(5", "-(5)", "5%", "NaN", "n/a", "about 5", "€5", "-"),
        *("1,000 000", "1.23457E+11", "#DIV/0!", "9" * 100, "."),
    ],
)
def test_what_is_no_amount(cell):
    assert [(p.line, p.field) for p in problems(movements(cell))] == [(2, "amount")]


@pytest.mark.parametrize(
    "cell", ["2.125%", "2,125 %", "212.5bp", "212,5 BPS", "0,02125", "2.125E-02"]
)
def test_a_rate(cell):
    assert fixing(cell) == "0.02125"


def test_a_unit_in_the_heading_is_applied_once():
    assert fixing("2.125", "Rate (%)") == fixing("2.125%", "Rate (%)") == "0.02125"
    assert fixing("(25)", "value [bp]") == fixing("(0.25)%") == "-0.0025"


def test_the_decimal_mark_comes_from_the_whole_file():
    assert amounts("25,000", "0.5") == ["25000", "0.5"]
    assert amounts("25,000", "0,5") == ["25", "0.5"]
    assert amounts("-1.000", "1.000.000") == ["-1000", "1000000"]
    assert amounts("25,000", decimal_mark="point") == ["25000"]
    assert amounts("-1.000", decimal_mark="comma") == ["-1000"]


def test_an_unsettled_mark_is_refused_once_with_its_line_value_and_option():
    assert refusal(movements("7", "25,000", "-1.000")) == (
        "file, line 3, field amount: '25,000' may be 25000 or 25, and no other cell settles it. "
        "Give --decimal-mark point or --decimal-mark comma."
    )


def test_marks_that_disagree_are_refused():
    assert "line 3, field amount: '2,5' and '1.5'" in refusal(movements("1.5", "2,5", "3.5"))
    assert "does not fit --decimal-mark comma" in refusal(movements("1.5"), decimal_mark="comma")


@pytest.mark.parametrize(
    "cell",
    [
        *("2026/4/3", "20260403", "03.04.2026", "3.4.26", "03-Apr-26", "3rd April 2026", "46115"),
        *("Friday, April 3, 2026", "03APR2026", "3 avr. 2026", "2026-04-03 17:30:00"),
        *("2026-04-03T00:00:00Z", "2026年4月3日"),
    ],
)
def test_a_date(cell):
    assert dates(cell) == ["2026-04-03"]


@pytest.mark.parametrize(
    "cell", ["31/02/2026", "2026-13-01", "April 2026", "5", "2026-04-03T23:30-04:00", "3-Apr-99"]
)
def test_what_is_no_date(cell):
    assert "line 2, field date" in refusal(movements("1", dates=[cell]))


def test_the_order_of_dates_comes_from_the_whole_file():
    assert dates("03/04/2026", "13/04/2026")[0] == "2026-04-03"
    assert dates("03/04/2026", "3/14/2026")[0] == "2026-03-04"
    assert dates("03/04/2026", date_order="mdy") == ["2026-03-04"]
    assert dates("26/04/13", date_order="ymd") == ["2026-04-13"]
    assert dates("04/04/2026") == ["2026-04-04"]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (
            ["03/04/2026"],
            "2026-04-03 or 2026-03-04, and no other cell settles it. Give --date-order",
        ),
        (["26/04/13"], "--date-order dmy or --date-order ymd"),
        (["13/04/2026", "04/14/2026"], "written in different ways"),
    ],
)
def test_an_unsettled_order_is_refused(cells, words):
    assert words in refusal(movements(*"1" * len(cells), dates=cells))


@pytest.mark.parametrize("seed", range(40))
def test_a_file_in_any_convention_is_read_rightly_or_refused_for_its_option(seed):
    rng = random.Random(seed)
    mark, group = rng.choice([".,", ",.", ", ", ".'"])
    pattern = rng.choice(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%y", "%y/%m/%d", "%d %b %Y"])
    sums = [Decimal(rng.randint(-99_999, 99_999)).scaleb(rng.choice([0, 0, -2, -3])) for _ in "ab"]
    days = [dt.date(2026, 1, 1) + dt.timedelta(rng.randrange(4000)) for _ in sums]
    cells = [f"{amount:,f}".translate(str.maketrans(".,", mark + group)) for amount in sums]
    text = movements(*cells, dates=[day.strftime(pattern) for day in days])
    order = next(o for o in ("dmy", "mdy", "ymd") if o[0] == pattern[1])
    settled = events(text, date_order=order, decimal_mark="point" if mark == "." else "comma")
    assert [(Decimal(e["amount"]), e["date"]) for e in settled] == list(
        zip(sums, map(str, days), strict=True)
    )
    if found := problems(text):
        assert all("no other cell settles it" in problem.cause for problem in found)
    else:
        assert events(text) == settled


@pytest.mark.parametrize(
    ("name", "page", "is_certain"),
    [
        ("Société Générale", "cp1252", True),
        ("Müller – 5 €", "cp1252", True),
        ("Łódź", "cp1250", True),
        ("Česká", "cp1250", False),
        ("São Paulo", "cp1252", False),
        ("Сбербанк", "cp1251", False),
        ("みずほ銀行", "cp932", False),
    ],
)
def test_a_code_page_is_never_guessed(name, page, is_certain):
    data = movements("1", netting_set=name).encode(page)
    assert events(data, encoding=page)[0]["netting_set"] == name
    if is_certain:
        assert events(data)[0]["netting_set"] == name
        assert page in notices(data)
    else:
        assert "line 2" in refusal(data)
        assert "--encoding" in refusal(data)


def test_a_no_break_space_in_a_name_is_a_space():
    assert events(movements("1", netting_set="North\xa0Sea"))[0]["netting_set"] == "North Sea"


def test_unicode_needs_no_encoding_and_may_hold_no_stray_byte():
    data = movements("1", netting_set="Zürich").encode()
    assert events(data, encoding="cp1252")[0]["netting_set"] == "Zürich"
    assert "line 3: This line is not UTF-8" in refusal(data + b"2026-01-05;Z\xfcrich;variation;1")


@pytest.mark.parametrize(
    "option", [{"encoding": "hex"}, {"encoding": "x"}, {"date_order": "d"}, {"decimal_mark": "."}]
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(Refusal, match=r"^--"):
        events(movements("1"), **option)
