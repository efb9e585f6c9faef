"""Which sheet of a workbook to read."""

from api.files.cells import Grid, quoted
from api.files.limits import refusal
from api.files.table import header_of
from api.files.workbook import Sheet, Workbook

GUIDE = "Guide"
"""The sheet of a template that explains its columns."""


def chosen_sheet(data: bytes, wanted: str | None, notices: list[str]) -> Grid:
    """The one that is named, or else the only visible one that has a table's header."""
    book = Workbook(data)
    if wanted is not None:
        for sheet in book.sheets:
            if sheet.name.strip().casefold() == wanted.strip().casefold():
                return book.grid(sheet)
        cause = f"The workbook has no sheet {quoted(wanted)}."
        raise refusal(cause, f"Give --sheet with one of {_names(book.sheets)}.")
    sheets = [sheet for sheet in book.sheets if sheet.name != GUIDE] or book.sheets
    filled = [sheet for sheet in sheets if next(iter(book.grid(sheet).rows), None)]
    tables = [sheet for sheet in filled if header_of(book.grid(sheet))]
    visible = [sheet for sheet in tables or filled if not sheet.is_hidden]
    if tables and not visible:
        raise refusal(
            f"Only a hidden sheet holds a table: {_names(tables)}.", "Name it with --sheet."
        )
    if tables and len(visible) > 1:
        cause = f"Several sheets hold a table: {_names(visible)}."
        raise refusal(cause, "Post them one by one, naming each with --sheet.")
    if not visible:
        return Grid(())
    for sheet in filled:
        if sheet != visible[0]:
            why = "is hidden" if sheet.is_hidden else "has no table's header"
            notices.append(f"The sheet {quoted(sheet.name)} {why}, and was not read.")
    return book.grid(visible[0])


def _names(sheets: list[Sheet]) -> str:
    return ", ".join(quoted(sheet.name) for sheet in sheets)
