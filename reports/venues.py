"""A quote's comparison of one deal done bilaterally and at each CCP."""

from collections.abc import Iterator, Sequence

from ledger.quoting import error_of_gap, errors_of
from ledger.venues import Venue
from reports.documents import Document, amounts, errors
from reports.layout import Cell, Footnote, Part, Rate, Row, Table, whole

_COSTS = {"cva": "ΔCVA", "fva": "ΔFVA", "mva": "ΔMVA", "kva": "ΔKVA", "ftp": "FTP"}
_CLEAR_BY = 2
"""Standard errors."""


def figures(venues: Sequence[Venue], currency: str) -> Document:
    priced = {venue.netting_set: venue.record for venue in venues if venue.record}
    if not priced:
        return {"venues": [], "cheapest": None}
    cheapest = min(priced, key=lambda name: priced[name].trades[0].price.ftp)
    best, listed = priced[cheapest], []
    for netting_set, service, record, margin, fund, problems in venues:
        own: Document = {"netting_set": netting_set, "service": service}
        own["refused"] = " ".join(problem.cause for problem in problems) or None
        if record:
            price, noise = record.trades[0].price, errors_of([record])
            units = {key: getattr(price, key) for key in _COSTS}
            units["above_cheapest"] = price.ftp - best.trades[0].price.ftp
            noise["above_cheapest"] = error_of_gap(record, best)
            own |= amounts(units | {"initial_margin": margin, "default_fund": fund}, currency)
            own["standard_errors"] = errors({key: noise[key] for key in units}, currency)
        listed.append(own)
    return {"venues": listed, "cheapest": cheapest}


def layout(document: Document) -> Iterator[Part]:
    priced = [venue for venue in document["venues"] if not venue["refused"]]
    if len(priced) > 1:
        yield _verdict(priced)
        yield _side_by_side(priced, document["annuity"])
        yield Footnote(
            "All are priced on the same paths; ± is a standard error. At a CCP, ΔCVA is the bank's "
            "share of members' defaults, and ΔMVA funds the margin and the default fund. "
            "The CCP's fees are not counted."
        )
    yield from (
        f"{venue['service']} cannot clear it. {venue['refused']}"
        for venue in document["venues"]
        if venue["refused"]
    )


def _place(venue: Document) -> str:
    return f"at {venue['service']}" if venue["service"] else f"in {venue['netting_set']}"


def _verdict(priced: list[Document]) -> str:
    best, second, *_ = sorted(priced, key=lambda venue: venue["ftp"])
    gap, error = second["above_cheapest"], second["standard_errors"]["above_cheapest"]
    how = "cleared" if best["service"] else "done bilaterally"
    doubt = " That is within the simulation's noise." * (gap <= _CLEAR_BY * error)
    return (
        f"It is cheapest {how} {_place(best)}: {whole(gap)} less than {_place(second)}, "
        f"with a standard error of {whole(error)}.{doubt}"
    )


def _side_by_side(priced: list[Document], annuity: float) -> Table:
    def row(label: str, key: str) -> Row:
        pairs = ((own[key], own["standard_errors"].get(key)) for own in priced)
        return [label, *(cell for pair in pairs for cell in pair)]

    rows = [row(label, key) for key, label in _COSTS.items()]
    if annuity:
        spreads: list[Cell] = [Rate(float(own["ftp"]) / annuity, "bp") for own in priced]
        rows.append(["  running", *(cell for spread in spreads for cell in (spread, None))])
    rows += [
        row("  above the cheapest", "above_cheapest"),
        row("Change in initial margin posted", "initial_margin"),
        row("Change in default fund", "default_fund"),
    ]
    names = (own["service"] or f"Bilateral: {own['netting_set']}" for own in priced)
    columns = [heading for name in names for heading in (name, "±")]
    return Table(["Where it is done", *columns], rows)
