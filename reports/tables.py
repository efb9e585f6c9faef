"""Documents as tables for a terminal. Every cell is plain text, never markup."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import groupby

from rich import box
from rich.console import JustifyMethod
from rich.table import Table
from rich.text import Text

from reports import layout
from reports.corrections import remark, restated_label
from reports.documents import BALANCE_SHEET, CLEARED, Document, balance_sheet, event_name

Shown = Table | str
_MOST_ROWS = 40
_UNTOLD = ("model_set", "netting_set_opened", "day_closed")

_STANDING = (
    {"distributable": "Distributable as dividend"},
    {
        "cet1": "CET1",
        "rm": "  Risk margin (RM = KVA)",
        "scr": "  Shareholder capital at risk (SCR)",
        "uc": "  Uninvested capital (UC)",
    },
    {
        "ec": "Economic capital (EC)",
        "rc": "Reserve capital (RC = CVA + FVA + MVA)",
        "cm": "Clean margin (CM = MtM)",
    },
    {"shareholder_wealth": "Shareholder wealth", "creditor_wealth": "Creditor wealth"},
)
FIGURES = (
    {"mtm": "Clean value (MtM)"},
    {
        "ca": "Contra-assets (CA)",
        "cva": "  CVA",
        "ccva": "    of which cleared CVA",
        "fva": "  FVA",
        "mva": "  MVA",
        "cmva": "    of which cleared MVA",
    },
    {
        "ec": "Economic capital (EC)",
        "kva": "KVA",
        "kva_shareholders": "  to shareholders",
        "kva_creditors": "  to creditors",
    },
    {"cl": "Contra-liabilities (CL)", "dva": "  DVA", "fda": "  FDA", "mda": "  MDA"},
    {
        "ftd_cva": "First-to-default CVA",
        "ftd_dva": "First-to-default DVA",
        "fva_rc_only": "FVA with only reserves as funding",
        "fva_gross": "FVA with no own funds",
    },
)
_SERVICE = {
    "ccva": "Cleared CVA",
    "cmva": "Cleared MVA",
    "initial_margin": "Own IM required",
    "client_initial_margin": "Clients' IM required",
    "contribution": "Contribution required",
}


def balances(document: Document, *, by_account: bool = False) -> Iterator[Shown]:
    yield f"{_heading(document)}, after record {document['sequence']}"
    yield from restated_label(document)
    yield _accounts(document["accounts"]) if by_account else _balance_sheet(document["accounts"])
    table = _table("Capital and dividend", "")
    for section in _STANDING:
        for key, label in section.items():
            _row(table, label, document[key])
        table.add_section()
    yield table


def _balance_sheet(held: Mapping[str, Decimal]) -> Table:
    table, sheet = _table("Balance sheet", ""), balance_sheet(held)
    for side, lines in BALANCE_SHEET.items():
        _row(table, side.capitalize(), sheet[side]["total"], style="bold")
        for key, (label, _) in lines.items():
            if sheet[side][key]:
                _row(table, f"  {label}", sheet[side][key])
        table.add_section()
    if sheet["im_received"]:
        _row(table, "Memo: initial margin received", sheet["im_received"])
    return table


def _accounts(held: Mapping[str, Decimal]) -> Table:
    table = _table("Account", "Debit", "Credit")
    for name, amount in held.items():
        _row(table, name, *(("", -amount) if amount < 0 else (amount, "")))
    table.add_section()
    debits, credits = (sum(a for a in held.values() if a * side > 0) for side in (1, -1))
    _row(table, "Total", debits, -credits, style="bold")
    return table


def posted(document: Document) -> Iterator[Shown]:
    new = [record for record in document["records"] if not record["repeated"]]
    if repeats := sum(len(r["events"]) for r in document["records"] if r["repeated"]):
        yield f"Already recorded, and left as they were: {_count(repeats, 'event')}."
    if document["dry_run"]:
        unremarked: Document = {"corrections": [], "approved_by": None}
        if entered := [record | unremarked for record in new if record["entries"]]:
            yield from journal({**document, "restated": False, "records": entered})
            yield ""
        yield from _recorded(new, document["currency"], dry_run=True) if new else ()
        yield "This was a dry run: nothing was recorded."
        return
    if new:
        yield from _recorded(new, document["currency"])
    last = max(document["records"], key=lambda record: record["sequence"])
    if last["events"][0]["type"] == "day_closed":
        yield f"Head hash: {last['hash']}"


def _recorded(new: list[Document], currency: str, *, dry_run: bool = False) -> Iterator[Shown]:
    done, stands = ("Would record", "would be") if dry_run else ("Recorded", "is")
    events = _count(sum(len(record["events"]) for record in new), "event")
    yield f"{done} {events}. Amounts in {currency}."
    table = _table("Record", "Date", "Event", "To shareholders", "To creditors", labels=3)
    for record in new[-_MOST_ROWS:]:
        for cause, moved in record["wealth_moved"].items():
            what = _what(record, cause)
            _row(table, str(record["sequence"]), record["date"], what, *moved.values())
    yield table
    if len(new) > _MOST_ROWS:
        whole = "--json" if dry_run else "xva journal"
        yield f"These are the last {_MOST_ROWS} records; {whole} has them all."
    if deals := [item for record in new for item in record["deals"].items()]:
        yield _deals(deals)
    last = new[-1]
    free = last["distributable"]
    yield f"CET1 {stands} {last['cet1']:,f}, of which {free:,f} {stands} distributable."


def _what(record: Document, cause: str = "event") -> str:
    return event_name(cause, record["events"][0]["type"], list(record["deals"]))


def _deals(deals: list[tuple[str, Document]]) -> Table:
    columns = {"value": "Clean value", "upfront": "Upfront", "ftp": "FTP", "day_one": "Day one"}
    table = _table("Deal", *columns.values())
    for name, price in deals if len(deals) <= _MOST_ROWS else ():
        _row(table, name, *(price[key] for key in columns))
    if len(deals) > 1:
        totals = (sum(price[key] for _, price in deals) for key in columns)
        _row(table, f"All {len(deals):,}", *totals, style="bold")
    return table


def valued(document: Document) -> Iterator[Shown]:
    yield f"{_heading(document)}, on {document['paths']:,} paths with seed {document['seed']}"
    table = _table("Figure", "Value", "Standard error")
    for section in FIGURES:
        for key, label in section.items():
            if document["services"] or key not in CLEARED:
                _row(table, label, document[key], document["standard_errors"].get(key) or "")
        table.add_section()
    yield table
    if document["services"]:
        table = _table("Clearing service", *_SERVICE.values())
        for name, own in document["services"].items():
            _row(table, name, *(own[key] for key in _SERVICE))
        yield table
    sets = sorted(document["netting_sets"].items(), key=lambda item: (-item[1]["cva"], item[0]))
    if sets:
        table = _table("Netting set", "Clean value", "CVA", "Standard error", "MVA", "DVA")
        for name, own in sets[:_MOST_ROWS]:
            _row(table, name, *(own[k] for k in ("mtm", "cva", "cva_standard_error", "mva", "dva")))
        yield table
    if len(sets) > _MOST_ROWS:
        yield f"These are the {_MOST_ROWS} largest by CVA of {len(sets):,}; --json has them all."


def journal(document: Document) -> Iterator[Shown]:
    """Lines rather than a table, since a journal may be very long."""
    yield from restated_label(document)
    records = document["records"]
    lines = [p for r in records for entry in r["entries"] for p in entry["postings"].items()]
    if not lines:
        yield "No entry matches."
        return
    left = max(len(account) for account, _ in lines)
    wide = max(len(f"{abs(amount):,f}") for _, amount in lines) + 2
    wide = max(wide, len("  Credit"))
    yield f"{'Amounts in ' + document['currency']:{left + 4}}{'Debit':>{wide}}{'Credit':>{wide}}"
    for record in records:
        first = record["entries"][0]
        text = [
            f"\n{record['date']}  record {record['sequence']}  {first['type']}  {first['event']}"
        ]
        if record["approved_by"]:
            text.append(f"  Sent by {record['posted_by']}, approved by {record['approved_by']}.")
        text += (f"  {remark(own, record['sequence'])}" for own in record["corrections"])
        for entry in record["entries"]:
            cause = "" if entry["cause"] == "event" else f" ({entry['cause']})"
            owner = "" if entry["event"] == first["event"] else f"  {entry['event']}"
            text.append(f"  {entry['kind']}{cause}{owner}")
            for account, amount in sorted(entry["postings"].items(), key=lambda p: p[1] < 0):
                text.append(f"    {account:{left}}{abs(amount):>{wide * (1 + (amount < 0))},f}")
        for cause, moved in record["wealth_moved"].items():
            if any(moved.values()):
                text.append(
                    f"  Wealth moved by the {cause}: {moved['shareholders']:,f} to shareholders, "
                    f"{moved['creditors']:,f} to creditors"
                )
        yield "\n".join(text)


def demo(document: Document) -> Iterator[Shown]:
    from reports import kinds

    yield f"The first quarter of a sample bank. Amounts in {document['currency']}."
    figures = {"rc": "Reserves", "rm": "Risk margin", "distributable": "Distributable"}
    table = _table("Date", "Event", *figures.values(), labels=2)
    told = (r for r in document["records"] if r["events"][0]["type"] not in _UNTOLD)
    for (date, what), alike in groupby(told, lambda record: (record["date"], _what(record))):
        *others, last = alike
        shown = round(last["rc"]), round(last["rm"]), int(last["distributable"])
        _row(table, date, what + f" x {len(others) + 1}" * bool(others), *shown)
    yield table
    yield from balances(document["balances"])
    yield from _shown(
        p for p in kinds.layout(document["management"]) if isinstance(p, layout.Answer)
    )
    yield f"The book and its event files are in {document['folder']}. Next, try:"
    for command in ("report hurdle", "report clearing", "journal --event close-out-1"):
        yield f"  xva {command} --db {shlex.quote(document['db'])}"
    yield f"Open the management report in a browser: {document['path']}"


def written(document: Document) -> Iterator[Shown]:
    yield f"Wrote {document['path']}"


def quoted(document: Document) -> Iterator[Shown]:
    from reports import quote

    return _shown(quote.layout(document))


def calibrated(document: Document) -> Iterator[Shown]:
    from reports import calibration

    return _shown(calibration.layout(document), most_rows=len(document["quotes"]))


def report(document: Document) -> Iterator[Shown]:
    from reports import kinds

    return _shown(kinds.layout(document))


def analysed(document: Document) -> Iterator[Shown]:
    from reports import analysis

    return _shown(analysis.layout(document))


def clearing_house(document: Document) -> Iterator[Shown]:
    from reports import ccp

    return _shown(ccp.layout(document))


def validated(document: Document) -> Iterator[Shown]:
    from reports import analysis, validation

    title = next(analysis.layout(document))
    yield from _shown(
        [title, *validation.brief(document)], most_rows=document["counts"]["fail"] + _MOST_ROWS
    )
    if "path" in document:
        yield from written(document)


def _shown(parts: Iterable[layout.Part], most_rows: int = _MOST_ROWS) -> Iterator[Shown]:
    for part in parts:
        match part:
            case str():
                yield part
            case layout.Title():
                yield f"{part.text}: {part.subtitle}"
            case layout.Heading():
                yield f"\n{part.text}\n{'=' * len(part.text)}"
            case layout.Answer() | layout.Flag() | layout.Footnote():
                yield part.text
            case layout.Table():
                yield from _laid_out(part, most_rows)
            case layout.Chart(in_terminal=True):
                yield from _laid_out(part.table, most_rows)


def _laid_out(part: layout.Table, most_rows: int) -> Iterator[Shown]:
    table = _table(*part.columns, labels=part.labels)
    for row in part.rows[:most_rows]:
        _row(table, *map(part.text, row))
    if part.total:
        table.add_section()
        _row(table, *map(part.text, part.total), style="bold")
    yield table
    if len(part.rows) > most_rows:
        yield f"The first {most_rows} rows of {len(part.rows):,}; --json has them all."


def _heading(document: Document) -> str:
    return f"{document['bank']} on {document['date']}, in {document['currency']}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _table(*headers: str, labels: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for position, header in enumerate(headers):
        justify: JustifyMethod = "left" if position < labels else "right"
        table.add_column(Text(header), justify=justify, no_wrap=True)
    return table


def _row(table: Table, *cells: str | Decimal | float, style: str | None = None) -> None:
    """The books' amounts are shown in full, and estimates to the unit."""
    texts = (
        c if isinstance(c, str) else f"{c:,f}" if isinstance(c, Decimal) else f"{round(c):,}"
        for c in cells
    )
    table.add_row(*map(Text, texts), style=style)
