"""By netting set: the margin held, what its CSA or CCP asks for, and today's movement."""

from collections.abc import Iterator
from functools import partial

from engine.clearing.terms import client_account
from engine.margin_calls import margin_due
from engine.options import Options
from engine.portfolio import NettingSet
from engine.results import ServiceFigures
from ledger import accounts
from ledger.history import History
from ledger.money import as_decimal, rounded_units
from reports.documents import Document
from reports.layout import (
    MOST_BARS,
    Answer,
    Chart,
    Footnote,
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
_FUND = "default_fund"
_LINES = _KINDS | {_FUND: ("Default fund", "Pay in", "Recall")}


def figures(history: History, options: Options) -> Document:
    agreements, sets = history.portfolio.netting_sets, {}
    for done, name in enumerate(sorted(agreements)):
        options.report("margin", done, len(agreements))
        sets[name] = of_netting_set(agreements[name], history, options)
    if history.portfolio.services:
        from engine.valuation import value_portfolio

        for name, valued in value_portfolio(history.portfolio, options).services.items():
            sets[name][_FUND] = of_default_fund(name, valued, history)
    return {"netting_sets": sets}


def of_default_fund(service: str, valued: ServiceFigures, history: History) -> Document:
    held = history.balances.get(accounts.DEFAULT_FUND + service, 0)
    return call_line(history.closing.currency, held, valued.contribution)


def call_line(currency: str, held: int, required: float | None, *, moves: bool = True) -> Document:
    target = None if required is None else rounded_units(required, currency)
    return {
        "held": as_decimal(held, currency),
        "required": None if target is None else as_decimal(target, currency),
        "call": as_decimal(target - held if moves and target is not None else 0, currency),
    }


def of_netting_set(terms: NettingSet, history: History, options: Options) -> Document:
    """A call has the sign of the `margin_moved` that meets it."""
    due, currency = margin_due(terms, history.portfolio, options), history.closing.currency
    kind, csa, days = partial(call_line, currency), terms.csa, terms.margin_period_days
    if terms.faces_ccp:
        rules = history.portfolio.services[terms.counterparty].rules
        csa, days = rules.csa, rules.margin_period_days
    variation, received, posted = (
        history.balances.get(family + terms.name, 0)
        for family in (accounts.VM, accounts.IM_RECEIVED, accounts.IM_POSTED)
    )
    return {
        "counterparty": terms.counterparty,
        "cleared_at": terms.cleared_at,
        "in_default": terms.defaulted_on is not None,
        "margin_period_days": days,
        "csa": csa and csa.model_dump(mode="json", exclude_none=True),
        "mtm": as_decimal(history.marks.netting_sets["mtm"].get(terms.name, 0), currency),
        "variation": kind(-variation, due.variation_required, moves=bool(due.variation_call)),
        "initial_received": kind(received, due.initial_received_required),
        "initial_posted": kind(posted, due.initial_posted_required),
        _FUND: None,
    }


def layout(document: Document) -> Iterator[Part]:
    calls: list[Row] = []
    balances: list[Row] = []
    sets = sorted(document["netting_sets"].items(), key=lambda item: -_largest_call(item[1]))
    sets = [item for item in sets if not _is_idle_account(*item)]
    for name, own in sets:
        shown = [k for k in _kinds(own) if own[k]["held"] or own[k]["required"] is not None]
        for position, kind in enumerate(shown or ["variation"]):
            (label, rise, fall), line = _LINES[kind], own[kind]
            if call := line["call"]:
                calls.append([name, label, rise if call > 0 else fall, abs(call)])
            first, value = (None, None) if position else (name, own["mtm"])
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
    ruled = [(name, kind, own[kind]) for name, own in sets for kind in _kinds(own)]
    if ruled := [item for item in ruled if item[2]["required"] is not None][:MOST_BARS]:
        names = [f"{name}: {_LINES[kind][0].lower()}" for name, kind, _ in ruled]
        series = [
            Series(key.capitalize(), [line[key] for _, _, line in ruled])
            for key in ("held", "required")
        ]
        yield Chart("bars", "Margin held and required", "Margin", names, series)
    if any(own[_FUND] for _, own in sets):
        yield Footnote(
            "At a CCP, initial margin and the default fund are required as the book's own model "
            "has them. Post what the CCP calls."
        )


def _kinds(own: Document) -> list[str]:
    return [kind for kind in _LINES if own[kind]]


def _is_idle_account(name: str, own: Document) -> bool:
    """Joining a service opens an account for clients, which the bank may never use."""
    lines = (own[kind] for kind in _KINDS)
    is_idle = not any(line["held"] or line["required"] for line in lines)
    return is_idle and name == client_account(own["counterparty"]) and bool(own["cleared_at"])


def _largest_call(own: Document) -> float:
    return max(abs(float(own[kind]["call"])) for kind in _kinds(own))


def _state(own: Document, line: Document) -> str:
    if own["in_default"]:
        return "Frozen by default"
    if line["required"] is None:
        return "No rule in the CSA" if own["csa"] else "No CSA"
    if line["call"]:
        return "Due"
    return "Met" if line["required"] == line["held"] else "Under the minimum transfer"
