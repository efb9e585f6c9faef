"""What was earned, paid and can be paid, and what the book will pay if it is left to run off."""

from collections.abc import Iterator

from engine.options import Options
from engine.runoff import Band, Policy, project_run_off
from ledger.events.capital import DividendPaid
from ledger.events.event_reversed import EventReversed
from ledger.history import History
from ledger.money import as_decimal, exact_units
from reports import run_off
from reports.documents import Document, amounts
from reports.layout import (
    Answer,
    Cell,
    Heading,
    Limit,
    Part,
    Rate,
    Row,
    Table,
    round_dates,
    whole,
)

TITLE = "Dividends"
COVERS_A_PERIOD = True
_LIMITS = {"retained": "retained earnings", "uc": "uninvested capital"}
_LOW, _HIGH = "0.05", "0.95"


def figures(history: History, options: Options) -> Document:
    opening, closing, currency = history.opening, history.closing, history.closing.currency
    units = {
        "opening_retained": opening.retained,
        "earned": closing.earned - opening.earned,
        "interest": closing.own_interest - opening.own_interest,
        "paid": closing.dividends - opening.dividends,
        **{name: getattr(closing, name) for name in ("retained", "uc", "distributable")},
    }
    return {
        **amounts(units, currency),
        "binding_limit": None if closing.sealed else closing.binding_limit,
        "payments": list(_payments(history)),
        "run_off": None if closing.sealed else _run_off(history, options),
    }


def _payments(history: History) -> Iterator[Document]:
    """A reversal is a negative payment, so that they sum to what was paid."""
    currency = history.closing.currency
    for _, record in history.records():
        event = record.events[0]
        paid = event.original if isinstance(event, EventReversed) else event
        if isinstance(paid, DividendPaid):
            units = exact_units(paid.amount, currency, "amount")
            yield {
                "event": event.id,
                "date": event.date.isoformat(),
                "amount": as_decimal(units if paid is event else -units, currency),
                "override": paid.override if paid is event else None,
                "reverses": None if paid is event else paid.id,
            }


def _run_off(history: History, options: Options) -> Document:
    standing = history.closing
    cet1, paid_in = (
        float(as_decimal(units, standing.currency)) for units in (standing.cet1, standing.paid_in)
    )
    ahead = project_run_off(history.portfolio, cet1=cet1, paid_in=paid_in, options=options)
    return {
        "years": ahead.years,
        **{name: _band(getattr(ahead, name)) for name in ("rc", "rm", "ec", "earned", "hurdle")},
        "gap": ahead.earned.mean[-1] - ahead.hurdle.mean[-1],
        "standard_errors": {"gap": ahead.gap_standard_error},
        "policies": {"sustainable": _policy(ahead.sustainable), "day_one": _policy(ahead.day_one)},
    }


def _policy(policy: Policy) -> Document:
    bands = {"cet1": _band(policy.cet1), "dividends": _band(policy.dividends)}
    return {**bands, "capital_impaired": policy.capital_impaired}


def _band(band: Band) -> Document:
    quantiles = {f"{level:g}": values for level, values in band.quantiles.items()}
    return {"mean": band.mean, "quantiles": quantiles}


def layout(document: Document) -> Iterator[Part]:
    if limit := document["binding_limit"]:
        payable = document["distributable"]
        yield Answer(f"{payable:,f} can be paid out. The limit is {_LIMITS[limit]}.")
    else:
        yield Answer("Nothing can be paid out: the bank has defaulted.")
    yield limits(document, exact=True)
    if payments := document["payments"][::-1]:
        rows = [[p["date"], _payment_name(p), p["override"], p["amount"]] for p in payments]
        columns = ("Paid on", "Event", "Override", "Amount")
        yield Table(columns, rows, labels=3, exact=True, name="Payments")
    if (ahead := document["run_off"]) and len(ahead["years"]) > 1:
        yield from _run_off_layout(ahead)


def limits(document: Document, *, exact: bool) -> Table:
    rows: list[Row] = [
        ["Retained earnings at the start", document["opening_retained"]],
        ["  Earned over the risk-free rate", document["earned"]],
        ["  Risk-free interest on shareholders' funds", document["interest"]],
        ["  Dividends paid", -document["paid"]],
        ["Retained earnings (first limit)", Limit(document["retained"])],
        ["Uninvested capital (second limit)", Limit(document["uc"])],
    ]
    total: Row = ["Distributable", Limit(document["distributable"])]
    return Table(("Earned and paid", "Amount"), rows, total, exact=exact)


def _payment_name(payment: Document) -> str:
    undone = f" (reverses {payment['reverses']})" if payment["reverses"] else ""
    return f"{payment['event']}{undone}"


def _run_off_layout(ahead: Document) -> Iterator[Part]:
    dates = round_dates(ahead["years"])

    def spread(band: Document, at: int) -> list[Cell]:
        return [band["mean"][at], band["quantiles"][_LOW][at], band["quantiles"][_HIGH][at]]

    def columns(**names: str) -> list[str]:
        spreads = ((name, f"{short} 5%", f"{short} 95%") for short, name in names.items())
        return ["Horizon", *(column for own in spreads for column in own)]

    yield Heading("If the book runs off")
    yield (
        f"With no new deal, shareholders can expect to earn {whole(ahead['earned']['mean'][-1])}, "
        f"against a hurdle of {whole(ahead['hurdle']['mean'][-1])}. The simulation's standard "
        f"error on the difference is {whole(ahead['standard_errors']['gap'])}."
    )
    yield from run_off.charts(ahead)
    yield "Amounts are in today's money: the mean, then the 5% and 95% quantiles."
    rows = [
        [name, *(cell for key in ("rc", "rm", "ec") for cell in spread(ahead[key], at))]
        for at, name in dates.items()
    ]
    yield Table(columns(RC="Reserves", RM="Risk margin", EC="EC"), rows, name="Run-off")
    for key, policy, title in (
        (
            "sustainable",
            "Risk margin held",
            "If the risk margin is held back, and paid out as it is released:",
        ),
        ("day_one", "Risk margin paid today", "If the whole risk margin is paid out today:"),
    ):
        own = ahead["policies"][key]
        rows = [
            [
                name,
                *spread(own["dividends"], at),
                *spread(own["cet1"], at),
                Rate(own["capital_impaired"][at]),
            ]
            for at, name in dates.items()
        ]
        yield title
        yield Table(
            [*columns(Paid="Paid so far", CET1="CET1"), "CET1 < paid-in"], rows, name=policy
        )
