"""Layout parts as HTML, xlsx and CSV, read back by other programs than wrote them."""

import csv
import html
import io
import json
import random
import zipfile
from decimal import Decimal
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from python_calamine import CalamineWorkbook

from reports import REPORTS, media
from reports.layout import (
    Answer,
    Band,
    Chart,
    Figure,
    Flag,
    Heading,
    KeyFigures,
    Number,
    Rate,
    Series,
    Table,
    Title,
    rounded,
)
from reports.media.page import fragment
from tests.support import deal, event, netting_set, opened
from xva import Book, Refusal

NAMES = [
    "<script>alert(1)</script>",
    "</script>",
    "<b>x</b>",
    "=1+1",
    "{=1+1}",
    "Summary!$A$1",
    "' onmouseover='x\" &amp;",
    "<r><t>&</t></r>",
    "https://example.com/",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts, self.charts = [], set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= dict(attrs).keys()
        self.charts += [json.loads(value) for name, value in attrs if name == "data-chart"]

    def handle_data(self, data):
        self.texts.append(data)


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def lines(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def everywhere(name):
    series = Series(name, [1.0, 2.0, 3.0])
    return [
        Title(name, name, "EUR"),
        *(part(name) for part in (str, Heading, Answer, Flag)),
        KeyFigures([Figure(name, name, name)]),
        Table([name, name], [[name, name]], [name, 1.0]),
        *(Chart(kind, name, name, [name] * 3, [series]) for kind in ("bars", "stack", "waterfall")),
        Chart(
            "lines",
            name,
            name,
            [Number(n) for n in range(3)],
            [series],
            [Band(name, series, series)],
        ),
    ]


def strings(value):
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings(item)
    elif isinstance(value, str):
        yield value


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text_in_a_page_and_its_charts(name):
    page, plain = (Page(fragment(everywhere(text))) for text in (name, "plain"))
    assert (page.tags, page.attributes) == (plain.tags, plain.attributes)
    assert "script" not in page.tags
    assert page.texts.count(name) == plain.texts.count("plain") > 20
    labels = list(strings(page.charts))
    assert [label for label in labels if "<" in label] == []
    assert [*map(html.unescape, labels)].count(name) == [*strings(plain.charts)].count("plain") > 10


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text_in_spreadsheets(name):
    content = media.render(everywhere(name), "xlsx").content
    assert list(sheets(content).values())[1][3:] == [[name, name], [name, name], [name, 1.0]]
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            assert b"External" not in archive.read(member)
            formulas = ElementTree.fromstring(archive.read(member)).findall(".//{*}f")
            # Only charts have any, and those name the cells of their own sheets.
            assert all("charts/" in member and f.text != name for f in formulas)
    flat = lines(media.render(everywhere(name), "csv").content)
    assert [cell for line in flat for cell in line.values() if cell.startswith("=")] == []
    assert name in [line["label"].removeprefix("'") for line in flat]


def test_clients_keep_their_names_from_the_book_to_each_file(book):
    names = NAMES[:4]
    credit = {name: {"hazard_rate": 0.02, "recovery": 0.4} for name in names}
    deals = [deal(name, netting_set=f"{name}-1") for name in names]
    book.post(event("market_observed", credit=credit), *map(netting_set, names), *deals)
    document = book.report("management")
    html_file, xlsx, flat = (media.render_report(document, f).content for f in media.MEDIA_TYPES)
    page = Page(html_file.decode())
    assert (page.tags.count("script"), page.tags.count("b")) == (2, 0)
    assert set(names) <= set(page.texts)
    assert set(names) <= {row[0] for row in sheets(xlsx)["Clients"]}
    assert {*names[:3], "'=1+1"} <= {line["label"] for line in lines(flat)}


def test_a_file_holds_its_scripts_and_links_to_nothing():
    parts = everywhere("</script>")
    page = Page(media.render(parts, "html").content.decode())
    assert page.tags.count("script") == 2
    assert any("plotly.js v" in text for text in page.texts)
    assert "src" not in page.attributes
    assert page.tags.count("table") == 1 + len(page.charts) == 5
    assert "script" not in Page(media.render(parts[:7], "html").content.decode()).tags


def test_no_cent_is_lost():
    draw = random.Random(6)
    amounts = [Decimal(draw.randrange(-(10**n), 10**n)).scaleb(-2) for n in range(1, 19)]
    amounts.append(Decimal("99999999999999.99"))
    table = Table(["Name", "Amount"], [["a", amount] for amount in amounts], exact=True)
    cells = [row[1] for row in sheets(media.render([table], "xlsx").content)["Name"][4:]]
    # Excel keeps 15 digits of a number.
    kept = [Decimal(c.replace(",", "") if isinstance(c, str) else f"{c:.15g}") for c in cells]
    assert kept == amounts
    assert all(isinstance(cell, float) for cell in cells[:15])
    assert [Decimal(x["value"]) for x in lines(media.render([table], "csv").content)] == amounts


def test_csv_is_one_rectangle_with_units():
    rows = [["  Fee", "Due", Decimal("-1234.50"), Rate(0.125)], [None, None, 2.5, Number(3)]]
    table = Table(["Costs", "State", "", ""], rows, ["All", None, Decimal("7.00")], labels=2)
    content = media.render([Title("Café", "today", "EUR"), table], "csv").content
    assert content.decode().split("\r\n") == [
        "\ufefftable,row,label,column,value,unit,text",
        "Text,1,title,,,,Café: today",
        "Costs,1,Fee,State,,,Due",
        "Costs,1,Fee,Value,-1234.50,EUR,",
        "Costs,1,Fee,Value (2),0.125,fraction,",
        "Costs,2,Fee,Value,2.5,EUR,",
        "Costs,2,Fee,Value (2),3.0,,",
        "Costs,total,All,Value,7.00,EUR,",
        "",
    ]


def test_sheets_get_names_that_excel_takes_and_frozen_headers():
    names = ["a/b: [c]?", "x" * 40, "X" * 40, "history", "summary", "'''"]
    content = media.render([Table([name], []) for name in names], "xlsx").content
    expected = ["Summary", "a b c", "x" * 31, "X" * 27 + " (2)", "history (2)", "summary (2)"]
    assert list(sheets(content)) == [*expected, "Table"]
    sheet = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet2.xml")
    pane = ElementTree.fromstring(sheet).find(".//{*}pane")
    assert (pane.get("state"), pane.get("ySplit")) == ("frozen", "4")


def test_a_sheets_bars_run_down_from_the_first_and_the_unit_is_on_the_values():
    parts = [Title("T", "", "EUR"), Chart("bars", "C", "X", ["a", "b"], [Series("S", [1.0, 2.0])])]
    archive = zipfile.ZipFile(io.BytesIO(media.render(parts, "xlsx").content))
    chart = ElementTree.fromstring(archive.read("xl/charts/chart1.xml"))
    assert chart.find(".//{*}catAx//{*}orientation").get("val") == "maxMin"
    assert chart.find(".//{*}valAx//{*}t").text == "EUR"


@pytest.mark.parametrize("format", media.MEDIA_TYPES)
def test_gaps_and_empty_charts_are_written(format):
    gaps = Series("Error", [float("nan"), None, Number(float("inf"))], "points")
    parts = [
        Chart("lines", "Gaps", "Paths", [Number(n) for n in (1, 2, 4)], [gaps], logarithmic="xy"),
        Chart("bars", "Empty", "Name", [], [Series("None", [])]),
    ]
    content = media.render(iter(parts), format).content
    if format == "html":
        assert Page(content.decode()).charts[0]["data"][0]["y"] == [None] * 3
    elif format == "xlsx":
        assert [row[1] for row in sheets(content)["Gaps"][4:]] == ["nan", "", "inf"]
    else:
        assert {line["value"] for line in lines(content) if line["column"] == "Error"} == {""}


def test_a_long_table_is_cut_only_in_a_page_which_says_so():
    table = Table(["Deal", "Value"], [[f"D{n}", 1.0] for n in range(1001)])
    assert "The first 1,000 rows of 1,001" in fragment([table])
    assert lines(media.render([table], "csv").content)[-1]["label"] == "D1000"
    assert sheets(media.render([table], "xlsx").content)["Deal"][-1][0] == "D1000"


@pytest.mark.parametrize(
    ("amount", "said"),
    [
        (-0.2, "0"),
        (Decimal("39916.53"), "39,917"),
        (999_999.9, "1.00 million"),
        (Decimal("-1240918.00"), "-1.24 million"),
        (999_999_000, "1.00 billion"),
    ],
)
def test_rounding_for_a_reader(amount, said):
    assert rounded(amount) == said


@pytest.mark.parametrize("kind", REPORTS)
def test_each_report_is_written_with_its_flags_and_its_source(book, kind):
    book.post(deal(), event("dividend_paid", amount="7", override="Paid in error"))
    document = book.report(kind, out="r.XLSX")
    flag = "Dividends of 7.00 EUR were paid above the limit."
    told = {
        "xlsx": [row[0] for row in sheets(Path("r.XLSX").read_bytes())["Summary"]],
        "csv": [line["text"] for line in lines(media.render_report(document, "csv").content)],
        "html": Page(media.render_report(document, "html").content.decode()).texts,
    }
    for texts in told.values():
        assert texts.count(flag) == 1
        assert any(book.balances()["hash"] in text for text in texts)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("r.pdf", "End it in .html, .xlsx or .csv."),
        ("", "End it in .html, .xlsx or .csv."),
        ("none/r.csv", "There is no folder none."),
        ("folder.csv", "This is a folder."),
        ("x" * 300 + ".csv", "The file cannot be written"),
    ],
)
def test_a_bad_name_is_refused_before_the_book_is_opened(xva, name, message):
    Path("folder.csv").mkdir()
    assert message in xva("report", "hurdle", "--out", name, code=1).stderr


def test_a_file_is_replaced_whole_or_left_as_it_was(xva, write, monkeypatch):
    Book("xva.db").post(opened())
    path = Path(write("r.csv", "earlier"))

    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        assert "No space left" in xva("report", "hurdle", "--out", path, code=1).stderr
    assert (path.read_text(), list(Path().glob(".xva-*"))) == ("earlier", [])
    assert xva("report", "hurdle", "--out", path).stdout == "Wrote r.csv\n"
    assert lines(path.read_bytes())[0]["text"].startswith("Hurdle rate: BANK")
    assert xva("report", "hurdle", "--out", path, "--json").json()["path"] == "r.csv"


def test_an_unknown_format_is_refused():
    with pytest.raises(Refusal, match="Choose html, xlsx or csv"):
        media.render([], "pdf")
