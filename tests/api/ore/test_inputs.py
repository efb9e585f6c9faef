from pathlib import Path

import pytest

from tests.api.ore.writing import LINEAR, TODAY, write_inputs

PLAIN, SEASONED = LINEAR[:2]


def written(xva, *options):
    folder = Path(xva("import", "ore", "in", "--json", *options).json()["folder"])
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.jsonl")}


def test_files_are_known_by_content_and_nothing_is_recorded(xva, write, folder):
    write_inputs(PLAIN)
    write("in/ore.xml", "<ORE><Portfolio/></ORE>")
    write("in/page.html", "<!DOCTYPE html><p>")
    write("in/notes.txt", "2026 was a good year\n")
    Path("in/cube.gz").write_bytes(b"\x1f\x8b\x00\xff" * 50)
    document = xva("import", "ore", "in", "--json").json()
    assert list(document["read"].values()) == ["portfolio", "netting", "market", "fixings"]
    assert document["not_read"] == ["in/cube.gz", "in/notes.txt", "in/ore.xml", "in/page.html"]
    assert "1-opening.jsonl, capital: give it" in Path("xva-ore/review.txt").read_text()
    assert sorted(path.name for path in folder.iterdir()) == ["in", "xva-ore"]
    assert "not empty" in xva("import", "ore", "in", "--out", "xva-ore", code=1).stderr
    assert "not a portfolio" in xva("import", "ore", "in/a", "in/ore.xml", code=1).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "ISO-8859-1"])
def test_however_they_were_saved(xva, write, encoding):
    write_inputs(SEASONED.replace("seasoned", "société"))
    expected = written(xva)
    for path in Path("in").iterdir():
        text = path.read_text(encoding="utf-8")
        declared = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\n'
        text = (
            declared + text if text[0] == "<" else text.replace(" ", ";").replace(TODAY, "20260105")
        )
        write(path, text.replace("\n", "\r\n"), encoding)
    assert written(xva) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE Portfolio [<!ENTITY a "x">]><Portfolio>&a;</Portfolio>', "DOCTYPE"),
        ('<!DOCTYPE Portfolio SYSTEM "in/b"><Portfolio/>', "DOCTYPE"),
        ("\n<Portfolio>\n<Trade></Portfolio>", "line 3: This is not well-formed"),
        (f"<Portfolio>{'<a>' * 30}{'</a>' * 30}</Portfolio>", "20 levels"),
        ("<Portfolio><trade id='x'/></Portfolio>", "only Trade"),
        ("<Portfolio><Trade/></Portfolio>", "has no id"),
        (f"<Portfolio>{PLAIN}</Portfolio>", "plain is also in in/a, line 2"),
        (f"{TODAY} FX/RATE/EUR/GBP 0,87", "line 1: The line has 4 parts"),
        (f"{TODAY} FX/RATE/EUR/GBP nan", "'nan' is not a number"),
        ("01/25/2026 FX/RATE/EUR/GBP 0.87", "'01/25/2026' is not a date"),
        (f"{TODAY} FX/RATE/EUR/USD 1.3", "differs in in/c"),
    ],
)
def test_a_bad_file_is_refused_by_name(refused, write, text, message):
    write("in/e", text)
    said = refused(PLAIN)
    assert said.startswith("in/e")
    assert message in said


def test_a_file_that_is_too_large(refused, monkeypatch):
    monkeypatch.setattr("api.ore.elements.MOST_ELEMENTS", 10)
    assert "limit of 10 elements" in refused(PLAIN)


def test_several_dates_need_a_choice(refused, imported, write):
    write("in/e", "2026-01-02 FX/RATE/EUR/USD 1.3")
    assert "--date" in refused(PLAIN)
    assert imported(PLAIN, options=["--date", TODAY])["unused_quote_counts"]["of other dates"] == 1
