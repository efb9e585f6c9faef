"""The balance sheet, the bridge from accounting equity to CET1, and what CET1 is for."""

from collections.abc import Iterator

from engine.options import Options
from ledger.history import History
from reports.documents import BALANCE_SHEET, Document, amounts, balance_sheet
from reports.layout import (
    Answer,
    Chart,
    Part,
    Row,
    Series,
    Table,
)

TITLE = "Balance sheet"
COVERS_A_PERIOD = False

_STACK = {
    "rm": "Risk margin (RM)",
    "scr": "Shareholder capital at risk (SCR)",
    "uc": "Uninvested capital (UC)",
}


def figures(history: History, options: Options) -> Document:
    standing = history.closing
    capital = {name: getattr(standing, name) for name in ("cet1", *_STACK)}
    sheet = balance_sheet(amounts(history.balances, standing.currency))
    return sheet | amounts(capital, standing.currency)


def layout(document: Document) -> Iterator[Part]:
    equity = document["equity"]
    yield Answer(
        f"Accounting equity is {equity['total']:,f}, of which {document['cet1']:,f} is CET1."
    )
    for side, lines in BALANCE_SHEET.items():
        own = document[side]
        rows: list[Row] = [[label, own[key]] for key, (label, _) in lines.items() if own[key]]
        yield Table((side.capitalize(), ""), rows, [f"Total {side}", own["total"]], exact=True)
    rows = [
        ["Accounting equity", equity["total"]],
        ["  Less own credit (CL), which only creditors can collect", -equity["own_credit"]],
    ]
    if equity["creditors"]:
        rows.append(["  Less what passed to creditors", -equity["creditors"]])
    total = ["CET1", document["cet1"]]
    yield Table(("From equity to CET1", ""), rows, total, exact=True)
    yield stack_table(document, exact=True)
    yield stack_chart(document)
    if document["im_received"]:
        yield f"Initial margin received, held apart from all this: {document['im_received']:,f}."


def stack_table(capital: Document, *, exact: bool) -> Table:
    rows = [[label, capital[key]] for key, label in _STACK.items()]
    return Table(("What CET1 holds", ""), rows, ["CET1", capital["cet1"]], exact=exact)


def stack_chart(capital: Document) -> Chart:
    layers = [Series(label, [capital[key]]) for key, label in _STACK.items()]
    return Chart("stack", "The CET1 stack", "Capital", ["CET1"], layers)
