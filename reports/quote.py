"""A quote: its figures, and their layout."""

from collections.abc import Iterator

from ledger.implied import Charge, charges
from ledger.money import as_decimal
from ledger.quoting import Quoted
from reports import proxies, venues
from reports.documents import Document, charged, errors, flags, stale_quotes
from reports.layout import Cell, Part, Rate, Table, trade_name

_SUMMED = ("mtm", "cva", "fva", "mva", "kva", "ftp", "upfront", "day_one")


def figures(quoted: Quoted) -> Document:
    last, rehearsal = quoted.records[-1], quoted.rehearsal
    currency, deals, package = last.portfolio.currency, [], Charge()
    clients: set[str] = set()
    priced = (pair for record in quoted.records for pair in charges(record))
    for (trade, charge), annuity in zip(priced, quoted.annuities, strict=True):
        own: Document = {**charged(trade.event, trade.price, currency)}
        names = {"deal": trade.event.deal, "type": trade.event.type}
        names["netting_set"] = trade.netting_set.name
        deals.append(names | own | _as_rates(own, annuity, charge))
        package += charge
        clients.add(trade.netting_set.counterparty)
    total: Document = {key: sum(deal[key] for deal in deals) for key in _SUMMED}
    total["cl"] = as_decimal(quoted.cl, currency)
    total["fv"] = total["ftp"] - total["kva"] - total["cl"]
    on_proxy = proxies.on_proxy(last.portfolio, clients)
    return {
        "bank": last.portfolio.bank,
        "currency": currency,
        "date": last.portfolio.date.isoformat(),
        **total,
        **_as_rates(total, quoted.annuities[0], package),
        "standard_errors": errors(quoted.standard_errors, currency),
        "deals": deals,
        **venues.figures(quoted.venues, currency),
        **{n: getattr(last.marks, n) for n in ("paths", "seed", "backend", "method_version")},
        "market_age_days": rehearsal.quote_ages,
        "proxies": on_proxy,
        "notices": [
            *rehearsal.notices,
            *stale_quotes(rehearsal.quote_ages),
            *proxies.notices(on_proxy),
            *(f"Once this is posted: {flag}" for flag in flags(rehearsal.standing)),
        ],
    }


def _as_rates(price: Document, annuity: float, charge: Charge) -> Document:
    return {
        "annuity": annuity,
        "running_spread": float(price["ftp"]) / annuity if annuity else None,
        "implied_hurdle_rate": charge.implied_rate(),
    }


def layout(document: Document) -> Iterator[Part]:
    deals, annuity = document["deals"], document["annuity"]
    running = f", or {Rate(document['running_spread'], 'bp')} a year on {deals[0]['deal']}"
    yield (
        f"Quote by {document['bank']} on {document['date']}, in {document['currency']}, "
        f"on {document['paths']:,} paths with seed {document['seed']}. Nothing is recorded."
    )
    yield f"The FTP is {document['ftp']:,f} upfront{running if annuity else ''}."

    def row(label: str, key: str) -> list[Cell]:
        spread = Rate(float(document[key]) / annuity, "bp") if annuity else None
        return [label, document[key], spread, document["standard_errors"][key]]

    views = {
        "As costs": {
            "cva": "Others' defaults (ΔCVA)",
            "fva": "Funding (ΔFVA)",
            "mva": "Initial margin (ΔMVA)",
        },
        "As transfers": {"fv": "Fair value (ΔFV)", "cl": "To the bank's creditors (ΔCL)"},
    }
    for title, lines in views.items():
        rows = [row(label, key) for key, label in (lines | {"kva": "Capital (ΔKVA)"}).items()]
        columns = (title, "Upfront", "Running", "Standard error")
        yield Table(columns, rows, row("FTP", "ftp"), exact=True)

    def outcome(own: Document) -> list[Cell]:
        money = (own[key] for key in ("mtm", "ftp", "upfront", "day_one"))
        return [*money, Rate(own["implied_hurdle_rate"])]

    yield Table(
        ("Deal", "Clean value", "FTP", "Cash to the bank", "Day one", "Implied hurdle"),
        [[trade_name(deal), *outcome(deal)] for deal in deals],
        ["Package", *outcome(document)] if len(deals) > 1 else (),
        exact=True,
    )
    yield from venues.layout(document)
