"""Reading a file with no book."""

import io
import zipfile

import xlsxwriter

from api.files import Upload, read_sources
from ledger.intake import Intake

MARGIN = ["date", "netting_set", "kind", "amount"]


def submitted(content, **reading):
    data = content.encode() if isinstance(content, str) else content
    return read_sources([Upload("file", data)], **reading)


def events(content, **reading):
    rows = submitted(content, **reading)
    assert Intake.of(rows).problems == []
    return [row.fields for row in rows]


def problems(content, **reading):
    found = dict.fromkeys(Intake.of(submitted(content, **reading)).problems)
    return sorted(found, key=lambda problem: problem.line or 0)


def refusal(content, **reading):
    [problem] = problems(content, **reading)
    return str(problem)


def notices(content, **reading):
    return " ".join(Intake.of(submitted(content, **reading)).notices)


def movements(*amounts, dates=None, netting_set="A-1"):
    rows = zip(dates or ["2026-01-05"] * len(amounts), amounts, strict=True)
    lines = [MARGIN, *([date, netting_set, "variation", amount] for date, amount in rows)]
    return "".join(";".join(line) + "\n" for line in lines)


def workbook(rows, change=lambda book, sheet: None, **options):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "dd/mm/yyyy"} | options) as book:
        sheet = book.add_worksheet("Data")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        change(book, sheet)
    return stream.getvalue()


def edited(data, old, new, part="xl/worksheets/sheet1.xml"):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as given, zipfile.ZipFile(stream, "w", 8) as made:
        assert old in given.read(part)
        for name in given.namelist():
            content = given.read(name)
            made.writestr(name, content.replace(old, new) if name == part else content)
    return stream.getvalue()
