"""By netting set: the margin held, what the CSA asks for, and the movement to make today."""

from collections.abc import Iterator

from engine.margin_calls import margin_due
from engine.options import Options
from engine.portfolio import NettingSet
from ledger import accounts
from ledger.history import History
from ledger.money import as_decimal, rounded_units
from reports.documents import Document
from reports.layout import (
    MOST_BARS,
    Answer,
    Chart,
    Part,
    Row,
    Series,
    Table,
)

TITLE = "Margin"
COVERS_A_PERIOD = False

# For each kind: its name, and what the bank does on a positive and on a negative movement.
_KINDS = {
    "variation": ("Variation", "Call", "Pay"),
    "initial_received": ("Initial, received", "Call", "Return"),
    "initial_posted": ("Initial, posted", "Post", "Recall"),
}


def figures(history: History, options: Options) -> Document:
    agreements, sets = history.portfolio.netting_sets, {}
    for done, name in enumerate(sorted(agreements)):
        options.report("margin", done, len(agreements))
        sets[name] = _netting_set(agreements[name], history, options)
    return {"netting_sets": sets}


def _netting_set(terms: NettingSet, history: History, options: Options) -> Document:
    """A call has the sign of the `margin_moved` that meets it."""
    due, currency = margin_due(terms, history.portfolio, options), history.closing.currency

    def kind(held: int, required: float | None, *, moves: bool = True) -> Document:
        target = None if required is None else rounded_units(required, currency)
        return {
            "held": as_decimal(held, currency),
            "required": None if target is None else as_decimal(target, currency),
            "call": as_decimal(target - held if moves and target is not None else 0, currency),
        }

    variation, received, posted = (
        history.balances.get(family + terms.name, 0)
        for family in (accounts.VM, accounts.IM_RECEIVED, accounts.IM_POSTED)
    )
    return {
        "counterparty": terms.counterparty,
        "in_default": terms.defaulted_on is not None,
        "margin_period_days": terms.margin_period_days,
        "csa": terms.csa and terms.csa.model_dump(mode="json", exclude_none=True),
        "value": as_decimal(history.marks.netting_sets["mtm"].get(terms.name, 0), currency),
        "variation": kind(-variation, due.variation_required, moves=bool(due.variation_call)),
        "initial_received": kind(received, due.initial_received_required),
        "initial_posted": kind(posted, due.initial_posted_required),
    }


def layout(document: Document) -> Iterator[Part]:
    calls: list[Row] = []
    balances: list[Row] = []
    sets = sorted(document["netting_sets"].items(), key=lambda item: -_largest_call(item[1]))
    for name, own in sets:
        shown = [k for k in _KINDS if own[k]["held"] or own[k]["required"] is not None]
        for position, kind in enumerate(shown or ["variation"]):
            (label, rise, fall), line = _KINDS[kind], own[kind]
            if call := line["call"]:
                calls.append([name, label, rise if call > 0 else fall, abs(call)])
            first, value = (None, None) if position else (name, own["value"])
            balances.append(
                [first, label, _state(own, line), value, line["held"], line["required"]]
            )
    if calls:
        yield Answer(
            f"{len(calls):,} margin movement{' is' if len(calls) == 1 else 's are'} due today."
        )
        columns = ("Today's calls", "Margin", "The bank is to", "Amount")
        yield Table(columns, calls, labels=3, exact=True)
    else:
        yield Answer("No margin is due today.")
    if balances:
        headings = ("Netting set", "Margin", "State", "Clean value", "Held", "Required")
        yield Table(headings, balances, labels=3, exact=True, name="Balances")
    ruled = [(name, kind, own[kind]) for name, own in sets for kind in _KINDS]
    if ruled := [item for item in ruled if item[2]["required"] is not None][:MOST_BARS]:
        names = [f"{name}: {_KINDS[kind][0].lower()}" for name, kind, _ in ruled]
        series = [
            Series(key.capitalize(), [line[key] for _, _, line in ruled])
            for key in ("held", "required")
        ]
        yield Chart("bars", "Margin held and required", "Margin", names, series)


def _largest_call(own: Document) -> float:
    return max(abs(float(own[kind]["call"])) for kind in _KINDS)


def _state(own: Document, line: Document) -> str:
    if own["in_default"]:
        return "Frozen by default"
    if line["required"] is None:
        return "No rule in the CSA" if own["csa"] else "No CSA"
    if line["call"]:
        return "Due"
    return "Met" if line["required"] == line["held"] else "Under the minimum transfer"
