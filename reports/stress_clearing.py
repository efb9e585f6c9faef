"""What a stress does at each clearing service: the calls that follow it, and the waterfall."""

from collections.abc import Iterator, Sequence

from engine.clearing.terms import client_account
from ledger import accounts
from ledger.events.base import Event
from ledger.events.ccp_loss_allocated import CcpLossAllocated
from ledger.losses import STEPS
from ledger.stress.outcomes import Outcome
from reports.documents import Document, amounts
from reports.kinds.margin import call_line
from reports.layout import Footnote, Heading, Part, Row, Table

_CALLS = "CCVA", "CMVA", "IM required", "IM to post", "Contribution", "To pay in"
_LAYERS = "Their IM", "Their contributions", "CCP's equity", "Other survivors", "The bank"


def services(outcome: Outcome) -> Document:
    """Shaped as in the clearing report."""
    held, currency, found = outcome.books.balances, outcome.books.currency, {}
    for name, own in outcome.valuation.services.items():
        sets = [n for n, service in outcome.state.cleared.items() if service == name]
        reserves = {
            key: -sum(held.get(family + n, 0) for n in sets)
            for key, family in (("ccva", accounts.RC_CCVA), ("cmva", accounts.RC_CMVA))
        }
        lodged = {
            "initial_margin": (accounts.IM_POSTED + name, own.initial_margin),
            "client_initial_margin": (
                accounts.IM_POSTED + client_account(name),
                own.client_initial_margin,
            ),
            "default_fund": (accounts.DEFAULT_FUND + name, own.contribution),
        }
        calls = {
            key: call_line(currency, held.get(account, 0), required)
            for key, (account, required) in lodged.items()
        }
        found[name] = {**amounts(reserves, currency), **calls, "fund": own.fund}
    return found


def waterfalls(events: Sequence[Event], outcome: Outcome) -> Document:
    found = {}
    for event in (event for event in events if isinstance(event, CcpLossAllocated)):
        loss = outcome.state.losses[event.id]
        layers = amounts({step: getattr(loss, step) for step in STEPS}, outcome.books.currency)
        found[event.service] = {"defaulters": list(event.defaulters), **layers}
    return found


def _calls(service: Document) -> Row:
    own, clients = service["initial_margin"], service["client_initial_margin"]
    margin = (own[key] + clients[key] for key in ("required", "call"))
    fund = service["default_fund"]
    return [service["ccva"], service["cmva"], *margin, fund["required"], fund["call"]]


def layout(base: Document, ranked: Sequence[Document]) -> Iterator[Part]:
    for name in base["services"]:
        yield Heading(f"At {name}")
        rows = [[case["name"], *_calls(case["services"][name])] for case in (base, *ranked)]
        yield Table(("Scenario", *_CALLS), rows, name=f"Calls at {name}")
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
