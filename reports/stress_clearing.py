"""What a stress does at each clearing service: the calls that follow it, and the waterfall."""

from collections.abc import Iterator, Sequence

from ledger.events.base import Event
from ledger.events.ccp_loss_allocated import CcpLossAllocated
from ledger.losses import STEPS
from ledger.stress.outcomes import Outcome
from reports.documents import Document, amounts
from reports.layout import Footnote, Heading, Part, Table

_CALLS = {
    "ccva": "CCVA",
    "cmva": "CMVA",
    "initial_margin": "IM required",
    "initial_margin_call": "IM to post",
    "contribution": "Contribution",
    "contribution_call": "To pay in",
}
_LAYERS = "Their IM", "Their contributions", "CCP's equity", "Other survivors", "The bank"


def services(outcome: Outcome) -> Document:
    portfolio, found = outcome.state.portfolio(), {}
    for name, own in outcome.valuation.services.items():
        accounts = (s for s in portfolio.netting_sets.values() if s.counterparty == name)
        posted = sum(portfolio.worth(account.margin.initial_posted) for account in accounts)
        required = own.initial_margin + own.client_initial_margin
        found[name] = {
            "ccva": own.ccva,
            "cmva": own.cmva,
            "initial_margin": required,
            "initial_margin_call": required - posted,
            "fund": own.fund,
            "contribution": own.contribution,
            "contribution_call": own.contribution - portfolio.services[name].contribution,
        }
    return found


def waterfalls(events: Sequence[Event], outcome: Outcome) -> Document:
    found = {}
    for event in (event for event in events if isinstance(event, CcpLossAllocated)):
        loss = outcome.state.losses[event.id]
        layers = amounts({step: getattr(loss, step) for step in STEPS}, outcome.books.currency)
        found[event.service] = {"defaulters": list(event.defaulters), **layers}
    return found


def layout(base: Document, ranked: Sequence[Document]) -> Iterator[Part]:
    for name in base["services"]:
        yield Heading(f"At {name}")
        rows = [
            [case["name"], *map(case["services"][name].get, _CALLS)] for case in (base, *ranked)
        ]
        yield Table(("Scenario", *_CALLS.values()), rows, name=f"Calls at {name}")
        losses = {s["name"]: s["waterfalls"][name] for s in ranked if name in s["waterfalls"]}
        if rows := [
            [scenario, ", ".join(loss["defaulters"]), *map(loss.get, STEPS)]
            for scenario, loss in losses.items()
        ]:
            yield "Who pays what the members in default owe:"
            columns = "Scenario", "Defaulters", *_LAYERS
            yield Table(columns, rows, labels=2, name=f"Waterfall at {name}")
    if base["services"]:
        yield Footnote(
            "IM required and Contribution are what a service's rules ask of the bank after the "
            "shock. What is left to post or pay in, a refill included, is not yet in the "
            "borrowing. A defaulter is taken to have posted what the rules asked before the shock."
        )
