"""What each command prints: its document as text and tables."""

import shlex
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import groupby

from rich.table import Table

from reports import layout
from reports.console import MOST_ROWS, Shown, add_row, laid_out, new_table
from reports.corrections import remark, restated_label
from reports.documents import BALANCE_SHEET, CLEARED, Document, balance_sheet, counted, event_name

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
_REQUIRED = {
    "initial_margin": "Own IM required",
    "client_initial_margin": "Clients' IM required",
    "default_fund": "Contribution required",
}


def balances(document: Document, *, by_account: bool = False) -> Iterator[Shown]:
    yield f"{_heading(document)}, after record {document['sequence']}"
    yield from restated_label(document)
    yield _accounts(document["accounts"]) if by_account else _balance_sheet(document["accounts"])
    table = new_table("Capital and dividend", "")
    for section in _STANDING:
        for key, label in section.items():
            add_row(table, label, document[key])
        table.add_section()
    yield table


def _balance_sheet(held: Mapping[str, Decimal]) -> Table:
    table, sheet = new_table("Balance sheet", ""), balance_sheet(held)
    for side, lines in BALANCE_SHEET.items():
        add_row(table, side.capitalize(), sheet[side]["total"], style="bold")
        for key, (label, _) in lines.items():
            if sheet[side][key]:
                add_row(table, f"  {label}", sheet[side][key])
        table.add_section()
    if sheet["im_received"]:
        add_row(table, "Memo: initial margin received", sheet["im_received"])
    return table


def _accounts(held: Mapping[str, Decimal]) -> Table:
    table = new_table("Account", "Debit", "Credit")
    for name, amount in held.items():
        add_row(table, name, *(("", -amount) if amount < 0 else (amount, "")))
    table.add_section()
    debits, credits = (sum(a for a in held.values() if a * side > 0) for side in (1, -1))
    add_row(table, "Total", debits, -credits, style="bold")
    return table


def posted(document: Document) -> Iterator[Shown]:
    new = [record for record in document["records"] if not record["repeated"]]
    if repeats := sum(len(r["events"]) for r in document["records"] if r["repeated"]):
        yield f"Already recorded, and left as they were: {counted(repeats, 'event')}."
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
    events = counted(sum(len(record["events"]) for record in new), "event")
    yield f"{done} {events}. Amounts in {currency}."
    table = new_table("Record", "Date", "Event", "To shareholders", "To creditors", labels=3)
    for record in new[-MOST_ROWS:]:
        for cause, moved in record["wealth_moved"].items():
            what = _what(record, cause)
            add_row(table, str(record["sequence"]), record["date"], what, *moved.values())
    yield table
    if len(new) > MOST_ROWS:
        whole = "--json" if dry_run else "xva journal"
        yield f"These are the last {MOST_ROWS} records; {whole} has them all."
    if deals := [item for record in new for item in record["deals"].items()]:
        yield _deals(deals)
    last = new[-1]
    free = last["distributable"]
    yield f"CET1 {stands} {last['cet1']:,f}, of which {free:,f} {stands} distributable."


def _what(record: Document, cause: str = "event") -> str:
    return event_name(cause, record["events"][0]["type"], list(record["deals"]))


def _deals(deals: list[tuple[str, Document]]) -> Table:
    columns = {"mtm": "Clean value", "upfront": "Upfront", "ftp": "FTP", "day_one": "Day one"}
    table = new_table("Deal", *columns.values())
    for name, price in deals if len(deals) <= MOST_ROWS else ():
        add_row(table, name, *(price[key] for key in columns))
    if len(deals) > 1:
        totals = (sum(price[key] for _, price in deals) for key in columns)
        add_row(table, f"All {len(deals):,}", *totals, style="bold")
    return table


def valued(document: Document) -> Iterator[Shown]:
    yield f"{_heading(document)}, on {document['paths']:,} paths with seed {document['seed']}"
    table = new_table("Figure", "Value", "Standard error")
    for section in FIGURES:
        for key, label in section.items():
            if document["services"] or key not in CLEARED:
                add_row(table, label, document[key], document["standard_errors"].get(key) or "")
        table.add_section()
    yield table
    if document["services"]:
        table = new_table("Clearing service", "Cleared CVA", "Cleared MVA", *_REQUIRED.values())
        for name, own in document["services"].items():
            required = (own[key]["required"] for key in _REQUIRED)
            add_row(table, name, own["ccva"], own["cmva"], *required)
        yield table
    sets = sorted(document["netting_sets"].items(), key=lambda item: (-item[1]["cva"], item[0]))
    if sets:
        table = new_table("Netting set", "Clean value", "CVA", "Standard error", "MVA", "DVA")
        for name, own in sets[:MOST_ROWS]:
            error = own["standard_errors"]["cva"]
            add_row(table, name, own["mtm"], own["cva"], error, own["mva"], own["dva"])
        yield table
    if len(sets) > MOST_ROWS:
        yield f"These are the {MOST_ROWS} largest by CVA of {len(sets):,}; --json has them all."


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
    table = new_table("Date", "Event", *figures.values(), labels=2)
    told = (r for r in document["records"] if r["events"][0]["type"] not in _UNTOLD)
    for (date, what), alike in groupby(told, lambda record: (record["date"], _what(record))):
        *others, last = alike
        shown = round(last["rc"]), round(last["rm"]), int(last["distributable"])
        add_row(table, date, what + f" x {len(others) + 1}" * bool(others), *shown)
    yield table
    yield from balances(document["balances"])
    yield from laid_out(
        p for p in kinds.layout(document["management"]) if isinstance(p, layout.Answer)
    )
    yield f"The book and its event files are in {document['folder']}. Next, try:"
    for command in ("report hurdle", "report clearing", "journal --event close-out-1", "serve"):
        yield f"  xva {command} --db {shlex.quote(document['db'])}"
    yield f"Open the management report in a browser: {document['path']}"


def written(document: Document) -> Iterator[Shown]:
    yield f"Wrote {document['path']}"


def quoted(document: Document) -> Iterator[Shown]:
    from reports import quote

    return laid_out(quote.layout(document))


def calibrated(document: Document) -> Iterator[Shown]:
    from reports import calibration

    return laid_out(calibration.layout(document), most_rows=len(document["quotes"]))


def report(document: Document) -> Iterator[Shown]:
    from reports import kinds

    return laid_out(kinds.layout(document))


def analysed(document: Document) -> Iterator[Shown]:
    from reports import analysis

    return laid_out(analysis.layout(document))


def clearing_house(document: Document) -> Iterator[Shown]:
    from reports import ccp

    return laid_out(ccp.layout(document))


def validated(document: Document) -> Iterator[Shown]:
    from reports import analysis, validation

    title = next(analysis.layout(document))
    yield from laid_out(
        [title, *validation.brief(document)], most_rows=document["counts"]["fail"] + MOST_ROWS
    )
    if "path" in document:
        yield from written(document)


def _heading(document: Document) -> str:
    return f"{document['bank']} on {document['date']}, in {document['currency']}"
