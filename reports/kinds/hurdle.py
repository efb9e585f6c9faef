"""What shareholders earned against the hurdle, and the hurdle rates implied by prices charged."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction

from engine.hurdle import implied_hurdle_rate
from engine.options import Options
from engine.terms import DAYS_PER_YEAR
from ledger.attribution import moves_by_driver
from ledger.history import History, Record
from ledger.implied import Charge, capital_profile, standing_charges
from ledger.records import Header
from reports.documents import Document, amounts, counted
from reports.layout import (
    DRIVERS,
    Answer,
    Cell,
    Chart,
    Footnote,
    Part,
    Rate,
    Series,
    Table,
    trade_name,
    whole,
)

TITLE = "Hurdle rate"
COVERS_A_PERIOD = True

_CAUSES = {
    "deals": "Deals charged above or below their cost",
    "risk_margin": "Risk margin released, above or below the hurdle",
    "reserves": "Reserves released with time, less funding paid",
    **{key: DRIVERS[key] for key in ("market", "margin", "defaults", "model_and_policy")},
    "adjustments": DRIVERS["adjustments"],
}


def figures(history: History, options: Options) -> Document:
    return performance(history) | prices_charged(history.records(), history.closing.currency)


def performance(history: History) -> Document:
    opening, closing = history.opening, history.closing
    days = (history.header.date - history.opening_date).days
    earned, hurdle = closing.earned - opening.earned, closing.hurdle - opening.hurdle
    causes, capital_days = _causes(history)
    totals = {"earned": earned, "hurdle": hurdle, "gap": earned - hurdle}
    totals |= {"ec": closing.ec, "rm": closing.rm, "scr": closing.scr}
    totals["average_scr"] = round(Fraction(capital_days, days)) if days else closing.scr
    ahead = None
    if not closing.sealed:
        ahead = implied_hurdle_rate(
            capital_profile(history.marks).kva_at, closing.rm + closing.retained
        )
    return {
        "days": days,
        **amounts(totals, closing.currency),
        "hurdle_rate": history.marks.hurdle_rate,
        "earned_rate": earned * DAYS_PER_YEAR / capital_days if capital_days else None,
        "run_off_rate": ahead,
        "drivers": amounts(causes, closing.currency),
    }


def _causes(history: History) -> tuple[dict[str, int], int]:
    """The gap by cause, and the sum of SCR over the days of the period."""
    causes, last, capital_days = dict.fromkeys(_CAUSES, 0), history.opening, 0
    for header, record in history.records():
        now, moves = header.read_standing(), moves_by_driver(record)
        moves.pop("capital", None)
        passed = moves.pop("time", None) or {"rm": 0, "cet1": 0}
        for driver, moved in moves.items():
            causes[driver] += moved["cet1"] - moved["rm"]
        if record.roll:
            capital_days += last.scr * record.roll.days
            # The margin earns risk-free interest while it is held, and that is released with it.
            released = round(Fraction(record.roll.interest) * last.rm) - passed["rm"]
            earned = passed["cet1"] - passed["rm"] - (now.own_interest - last.own_interest)
            causes["risk_margin"] += released - (now.hurdle - last.hurdle)
            causes["reserves"] += earned - released
        last = now
    return causes, capital_days


def prices_charged(records: Iterable[tuple[Header, Record]], currency: str) -> Document:
    def summary(charge: Charge, kva: int) -> Document:
        units = {"kva": kva, "charged": charge.margin, "day_one": charge.margin - kva}
        money = amounts(units, currency)
        return {**money, "implied_hurdle_rate": charge.implied_rate()}

    deals: list[Document] = []
    clients: dict[str, Charge] = defaultdict(Charge)
    kva: dict[str, int] = defaultdict(int)
    for (event, terms, price), charge in standing_charges(r for _, r in records):
        clients[terms.counterparty] += charge
        kva[terms.counterparty] += price.kva
        names = {"deal": event.deal, "type": event.type, "date": event.date.isoformat()}
        deals.append(names | {"counterparty": terms.counterparty} | summary(charge, price.kva))
    return {
        "book": summary(sum(clients.values(), Charge()), sum(kva.values())),
        "clients": {name: summary(clients[name], kva[name]) for name in sorted(clients)},
        "deals": deals,
    }


def layout(document: Document) -> Iterator[Part]:
    gap, side = abs(document["gap"]), "short" if document["gap"] < 0 else "more"
    yield Answer(
        f"Shareholders earned {whole(document['earned'])} over the risk-free rate, against a "
        f"hurdle of {whole(document['hurdle'])}: {whole(gap)} {side}."
    )
    yield bridge(document)
    causes = [[f"  {label}", document["drivers"][key]] for key, label in _CAUSES.items()]
    yield Table(
        (f"Over {counted(document['days'], 'day')}", "Amount"),
        [["Hurdle accrued", document["hurdle"]], *causes],
        ["Earned", document["earned"]],
        name="Hurdle and earned",
    )
    yield Table(
        ("Capital and its return", ""),
        [
            ["Economic capital (EC)", document["ec"]],
            ["Risk margin (RM)", document["rm"]],
            ["Shareholder capital at risk (SCR)", document["scr"]],
            ["Average SCR", document["average_scr"]],
            ["Hurdle rate", Rate(document["hurdle_rate"])],
            ["Earned on average SCR, as a yearly rate", Rate(document["earned_rate"])],
            ["What RM and retained earnings can pay in run-off", Rate(document["run_off_rate"])],
        ],
    )
    if not document["deals"]:
        return

    def cells(own: Document) -> list[Cell]:
        return [own["kva"], own["charged"], own["day_one"], Rate(own["implied_hurdle_rate"])]

    def size(own: Document) -> Decimal:
        return -abs(Decimal(own["kva"]))

    columns = ("ΔKVA", "Charged beyond ΔCA", "Day one", "Implied hurdle")
    clients = sorted(document["clients"].items(), key=lambda item: size(item[1]))
    rows = [[name, *cells(own)] for name, own in clients]
    total = ["Book", *cells(document["book"])]
    yield Table(("Counterparty", *columns), rows, total, name="Clients")
    rows = [[trade_name(d), d["date"], *cells(d)] for d in sorted(document["deals"], key=size)]
    yield Table(("Deal", "Date", *columns), rows, labels=2, name="Deals")
    if any(own["implied_hurdle_rate"] is None for own in document["deals"]):
        yield Footnote(
            "No hurdle rate is implied by a price that did not cover the reserves (ΔCA), or that "
            "left more than all the capital that the deal needs."
        )


def bridge(document: Document, *, in_terminal: bool = False) -> Chart:
    steps = {_CAUSES[key]: amount for key, amount in document["drivers"].items() if amount}
    levels = [Series("Amount", [document["hurdle"], *steps.values(), document["earned"]])]
    title, names = "From the hurdle to what was earned", ["Hurdle", *steps, "Earned"]
    return Chart("waterfall", title, "Cause", names, levels, in_terminal=in_terminal)
