"""The booked CA and KVA by netting set and by deal."""

from collections.abc import Collection, Iterator

from engine.clearing.terms import client_account
from engine.options import Options
from ledger.allocating import ALLOCATED, booked_shares
from ledger.history import History
from reports import proxies
from reports.documents import Document, amounts
from reports.layout import (
    MOST_BARS,
    Answer,
    Cell,
    Chart,
    Part,
    Series,
    Table,
    whole,
)

TITLE = "Allocation"
COVERS_A_PERIOD = False
_COLUMNS = {"cva": "CVA", "fva": "FVA", "mva": "MVA", "ca": "Reserves (CA)", "kva": "KVA"}
_CLEARED = {"ccva": "Of CVA, cleared", "cmva": "Of MVA, cleared"}


def figures(history: History, options: Options) -> Document:
    shares = booked_shares(history.portfolio, history.marks, options)
    # What an account for clients costs is put down to the clients' deals.
    mirrors = {client_account(service) for service in history.portfolio.services}
    sets = sorted(item for item in history.portfolio.netting_sets.items() if item[0] not in mirrors)
    cleared = {deal for _, terms in sets if terms.cleared_at for deal in terms.deals}

    def summed(deals: Collection[str]) -> Document:
        units = {figure: sum(shares[deal][figure] for deal in deals) for figure in ALLOCATED}
        for figure in ("cva", "mva"):
            units[f"c{figure}"] = sum(shares[deal][figure] for deal in deals if deal in cleared)
        units["ca"] = units["cva"] + units["fva"] + units["mva"]
        return amounts(units, history.closing.currency)

    return {
        **summed(shares),
        "netting_sets": {n: {"counterparty": s.counterparty, **summed(s.deals)} for n, s in sets},
        "deals": {d: {"netting_set": n, **summed([d])} for n, s in sets for d in s.deals},
        "proxies": proxies.on_proxy(history.portfolio),
    }


def layout(document: Document) -> Iterator[Part]:
    if not document["deals"]:
        yield "The book holds no deal."
        return
    yield Answer(
        f"Reserves of {whole(document['ca'])} and a risk margin of {whole(document['kva'])}, "
        "by marginal contribution. A deal that offsets others has a negative share."
    )
    apart = _CLEARED if any(document[key] for key in _CLEARED) else {}

    def cells(own: Document) -> list[Cell]:
        return [*(own[key] for key in _COLUMNS), own["ca"] + own["kva"], *(own[k] for k in apart)]

    for part, owner, labels in (
        ("netting_sets", "counterparty", ("Netting set", "Counterparty")),
        ("deals", "netting_set", ("Deal", "Netting set")),
    ):
        ranked = sorted(document[part].items(), key=lambda item: -item[1]["ca"] - item[1]["kva"])
        rows = [[name, own[owner], *cells(own)] for name, own in ranked]
        columns = (*labels, *_COLUMNS.values(), "CA + KVA", *apart.values())
        yield _largest(labels[0], ranked)
        total = ["Book", None, *cells(document)]
        yield Table(columns, rows, total, labels=2, name=f"{labels[0]}s")
    if followed := document["proxies"]:
        pairs = [[name, source] for name, source in followed.items()]
        yield Table(("On a proxy credit curve", "Follows"), pairs, labels=2, name="Proxies")


def _largest(noun: str, shares: list[tuple[str, Document]]) -> Chart:
    """By size, since a deal that offsets much matters as one that adds much does."""
    shares = sorted(shares, key=lambda item: -abs(item[1]["ca"] + item[1]["kva"]))[:MOST_BARS]
    series = [Series(_COLUMNS[key], [own[key] for _, own in shares]) for key in ALLOCATED]
    return Chart("stack", f"Largest {noun.lower()}s", noun, [name for name, _ in shares], series)
