"""Empty tables to fill in. Their columns follow the events' own fields."""

import io
from collections.abc import Mapping
from typing import Any

from api.files.forms import ChoiceForm, DateForm, Form, NumberForm, PillarForm
from api.files.sheets import GUIDE
from api.files.tables import KINDS
from api.files.tables.base import TableKind
from engine.errors import Problem, Refusal
from reports.spreadsheets import csv_lines

FORMATS = ("csv", "xlsx")
_LAST_ROW = 100_000
_LONGEST_DROP_DOWN = 255
_NOTES = {
    "date": "The business date",
    "effective_date": "When it happened, if that was before the business date",
    "id": "Your own id for the event. Without one, it is derived from the file",
    "upfront": "Cash paid to the bank. If empty, the model price",
    "amount": "Positive adds to the balance of its kind; for variation, the bank receives",
    "name": "The currency, the asset, the index, or the bank's or the client's name",
    "tenor": "Also ON or TN for a deposit, and 6x12 for an FRA. Empty for a flat curve",
    "fixing_date": "The day of the fixing, if it is not the date",
}


def template(kind: str, file_format: str) -> bytes:
    for given, known in ((kind, KINDS), (file_format, FORMATS)):
        if given not in known:
            cause = f"There is no template for {given[:60]!r}."
            raise Refusal(Problem(cause=cause, remedy=f"Use one of: {', '.join(known)}."))
    table = KINDS[kind]
    return _workbook(table) if file_format == "xlsx" else b"".join(csv_lines([_columns(table)]))


def described(kind: str) -> list[dict[str, Any]]:
    """Each column: whether it is required, the kinds of row that use it, and what it holds."""
    table = KINDS[kind]
    own = table.own_columns()
    return [
        {
            "name": name,
            "required": name in table.required,
            "kinds": [k for k, used in table.variants.items() if name in used and name not in own],
            "holds": ". ".join(filter(None, (str(form), table.notes.get(name, _NOTES.get(name))))),
        }
        for name, form in _columns(table).items()
    ]


def _columns(table: TableKind) -> Mapping[str, Form]:
    return {name: form for name, form in table.columns.items() if name != "type"}


def _workbook(table: TableKind) -> bytes:
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        bold = {"bold": True, "bottom": 1}
        headings = {
            True: book.add_format(bold | {"bg_color": "#1F3864", "font_color": "#FFFFFF"}),
            False: book.add_format(bold | {"bg_color": "#D9E1F2"}),
        }
        sheet = book.add_worksheet(table.name.capitalize())
        sheet.freeze_panes(1, 0)
        for n, (name, form) in enumerate(_columns(table).items()):
            shown = book.add_format({"num_format": _number_format(form)})
            sheet.set_column(n, n, max(len(name) + 3, 16), shown)
            sheet.write_string(0, n, name, headings[name in table.required])
            choices = list(map(str, form.choices)) if isinstance(form, ChoiceForm) else []
            if 0 < len(",".join(choices)) <= _LONGEST_DROP_DOWN:
                sheet.data_validation(1, n, _LAST_ROW, n, {"validate": "list", "source": choices})
        _write_guide(book, table, headings[True])
    return stream.getvalue()


def _number_format(form: Form) -> str:
    """Text keeps a name's zeros and digits. A percent format would turn 0.025 into 0.025%."""
    if isinstance(form, NumberForm):
        return "#,##0.00##" if form.measure == "amount" else "General"
    if isinstance(form, DateForm | PillarForm):
        return "yyyy-mm-dd"
    return "@"


def _write_guide(book: Any, table: TableKind, heading: Any) -> None:
    sheet = book.add_worksheet(GUIDE)
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    examples = [f"Example {n + 1}" for n in range(len(table.examples))]
    for n, width in enumerate([20, 28, 70, *[16] * len(examples)]):
        sheet.set_column(n, n, width, wrapped)
    sheet.write_row(0, 0, ["Column", "Used", "Holds", *examples], heading)
    sheet.freeze_panes(1, 1)
    for row, column in enumerate(described(table.name), start=1):
        name, kinds = column["name"], ", ".join(column["kinds"])
        used = "Always" if column["required"] else f"By {kinds}" if kinds else "Optionally"
        shown = (example.get(name, "") for example in table.examples)
        sheet.write_row(row, 0, [name, used, column["holds"], *shown])
