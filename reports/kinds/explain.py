"""RC, RM and CET1 from one date to another, by what moved them."""

from collections import Counter
from collections.abc import Iterator, Mapping

from engine.options import Options
from ledger.attribution import (
    EXPLAINED,
    Moves,
    cleared_reserves,
    moves_by_driver,
    split_market_move,
)
from ledger.history import History
from ledger.pricing import Pricer
from reports.documents import CLEARED, Document, amounts
from reports.layout import (
    DRIVERS,
    Answer,
    Cell,
    Chart,
    Part,
    Series,
    Table,
    whole,
)

TITLE = "Explain"
COVERS_A_PERIOD = True

_KEYS = (*EXPLAINED, *CLEARED)
_CLEARED = ("Cleared CVA, in RC", "Cleared MVA, in RC")
_BALANCES = ("Reserves (RC)", "Risk margin (RM)", "CET1")
_LINES = {
    **{key: DRIVERS[key] for key in ("deals", "time")},
    "rates": "Interest rates",
    "fx": "FX rates",
    "assets": "Asset prices",
    "client_credit": "Clients' and members' credit",
    "own_credit": "Own credit",
    "members": "CCP members' positions",
    **{key: DRIVERS[key] for key in ("margin", "defaults", "model_and_policy")},
    **{key: DRIVERS[key] for key in ("adjustments", "capital")},
    "residual": "Residual",
}


def figures(history: History, options: Options) -> Document:
    def listed(units: Mapping[str, int]) -> Document:
        return amounts({name: units[name] for name in _KEYS}, history.closing.currency)

    lines: dict[str, Moves] = {line: Counter() for line in _LINES}
    pricer = Pricer(options=options)
    for header, record in history.records():
        options.report("records", header.sequence - 1, history.header.sequence)
        for driver, booked in moves_by_driver(record).items():
            parts: dict[str, Moves] = {driver: booked}
            if driver == "market":
                parts = split_market_move(record, booked, pricer)
            for line, moved in parts.items():
                lines[line].update(moved)
    held = cleared_reserves(history.balances)
    before = {key: held[key] - sum(moved[key] for moved in lines.values()) for key in CLEARED}
    return {
        "opening": listed(vars(history.opening) | before),
        "drivers": {line: listed(moved) for line, moved in lines.items()},
        "closing": listed(vars(history.closing) | held),
    }


def layout(document: Document) -> Iterator[Part]:
    opening, closing = document["opening"], document["closing"]
    clears = any(own[key] for own in (opening, *document["drivers"].values()) for key in CLEARED)

    def cells(own: Document) -> list[Cell]:
        return [own[name] for name in (_KEYS if clears else EXPLAINED)]

    rc, rm, cet1 = (whole(closing[name] - opening[name]) for name in EXPLAINED)
    yield Answer(f"Reserves moved by {rc}, the risk margin by {rm} and CET1 by {cet1}.")
    drivers = [item for item in document["drivers"].items() if clears or item[0] != "members"]
    rows = [[f"  {_LINES[line]}", *cells(own)] for line, own in drivers]
    yield Table(
        ("", *_BALANCES, *(_CLEARED if clears else ())),
        [["Opening", *cells(opening)], *rows],
        ["Closing", *cells(closing)],
        exact=True,
        name="Movements",
    )
    if any(document["drivers"]["residual"].values()):
        yield "The residual is what market inputs did together, beyond what each did alone."
    for name, label in zip(EXPLAINED, _BALANCES, strict=True):
        if steps := {_LINES[k]: own[name] for k, own in document["drivers"].items() if own[name]}:
            levels = [Series(label, [opening[name], *steps.values(), closing[name]])]
            names = ["Opening", *steps, "Closing"]
            yield Chart("waterfall", f"{label}, by driver", "Driver", names, levels)
