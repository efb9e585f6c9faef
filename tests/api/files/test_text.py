from decimal import Decimal

import pytest

from api.files import read_sources
from tests.support import FORWARD_COLUMNS, deal, forward_row, json_lines, table

TABLE = table(forward_row("Zürich-1"), forward_row("0010"))
LINES = json_lines(deal("Zürich-1"), deal("0010")).replace("\\u00fc", "ü")


def fields(name):
    submissions = read_sources([name])
    assert not any(submission.fault for submission in submissions)
    return [dict(submission.fields) for submission in submissions]


@pytest.mark.parametrize(
    ("name", "text"), [("a.csv", TABLE), ("a.jsonl", LINES)], ids=["csv", "jsonl"]
)
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_the_same_file_saved_another_way_has_the_same_events_and_ids(
    write, name, text, encoding, ending
):
    saved = fields(write(f"other-{name}", text.replace("\n", ending), encoding))
    assert saved == fields(write(name, text))
    assert [row["deal"] for row in saved] == ["Zürich-1", "0010"]


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace("\n", ",\n"),
        TABLE.replace("\n", "\n\n,,,\n"),
        TABLE.replace("netting_set", "Netting Set"),
        TABLE.replace(",", "|"),
        "sep=;\n" + TABLE.replace(",", ";"),
        '"Deals, of January\n\n# Exported: 2026-01-05\n' + TABLE,
        TABLE.replace("fx_forward", "FX Forward").replace("USD", " usd"),
        TABLE.replace("0010", '="0010"'),
        TABLE.replace(",", ";").replace("1000000", "1.000.000,00").replace("800000", "800.000"),
        TABLE.replace("2026-01-05", "5 Jan 2026").replace("2027-01-05", "46392"),
        TABLE + "Total,,,,,2000000,,1600000,\n",
        "\n".join(",".join(line.split(",")[::-1]) for line in TABLE.splitlines()),
    ],
)
def test_a_table_laid_out_another_way(write, text):
    assert fields(write("other.csv", text)) == fields(write("plain.csv", TABLE))


def test_json_numbers_never_pass_through_a_float(write):
    [row] = fields(write("a.jsonl", '{"amount": 99999999999999.99}'))
    assert row["amount"] == Decimal("99999999999999.99")


def test_long_and_zero_led_names_survive(book, write):
    names = ["0010", "1234567890123456789"]
    book.post(write("a.csv", table(*map(forward_row, names))))
    assert list(book.post("a.csv")["records"][0]["deals"]) == names


@pytest.mark.parametrize(
    ("name", "text", "line", "words"),
    [
        ("a.csv", table(forward_row("F", usd="1.000")), 2, "--decimal-mark comma"),
        ("a.csv", table(forward_row("1.23457E+18")), 2, "rounded as a number"),
        ("a.csv", table("", forward_row("F") + ",x"), 3, "10 cells"),
        ("a.csv", table(forward_row("F") + ",x", header=FORWARD_COLUMNS + ","), 2, "no name"),
        ("a.csv", table(forward_row('"F')), 2, "quotation marks"),
        ("a.csv", table(header=FORWARD_COLUMNS + ",notionl"), 1, "Did you mean notional?"),
        ("a.csv", table(header=FORWARD_COLUMNS + ",deal"), 1, "given twice"),
        ("a.csv", table(header="date,deal,kind"), 1, "netting_set: The column is missing"),
        (
            "a.csv",
            table(forward_row("F") + ",deal_amended", header=FORWARD_COLUMNS + ",type"),
            2,
            "only deal_booked",
        ),
        ("a.csv", "Deals of January\n" + forward_row("F"), 1, "column names"),
        ("a.csv", table(forward_row("Ørsted")), 2, "--encoding cp1252"),
        ("a.csv", table(), None, "no event"),
        ("a.jsonl", "\n", None, "no event"),
        ("a.xlsx", "PK\x03\x04", None, "save it as xlsx or CSV"),
        ("a.jsonl", '\n{"type": "day_closed",', 2, "not JSON"),
        ("a.jsonl", '{\n"type": "day_closed"\n}', 1, "on one line"),
        ("a.jsonl", "[1]", 1, "not one event"),
        ("a.jsonl", '{"fx": ' + "[" * 100 + "]" * 100 + "}", 1, "20 levels"),
        ("a.jsonl", "[" * 100_000, 1, "too deep"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_cannot_be_read_for_certain_is_refused(xva, book, write, name, text, line, words):
    result = xva("post", write(name, text, "cp1252"), "--json", code=1)
    [problem] = result.json()["problems"]
    assert (problem["source"], problem["line"]) == (name, line)
    assert words in result.stderr
