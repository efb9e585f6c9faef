from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from engine.clearing.terms import Service
from engine.clearing.waterfall import waterfall
from engine.errors import Problem, refusal, refuse_any
from engine.terms import Name, Terms
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event, Subject, UnsignedAmount
from ledger.events.ccp_membership import CcpMembersObserved, ServiceEvent, equity_used
from ledger.events.default_fund_moved import DefaultFundMoved
from ledger.events.undoing import Undoing
from ledger.losses import STEPS, Loss
from ledger.money import as_decimal, exact_units, rounded_units, written
from ledger.state import BookState


class Defaulter(Terms):
    """A member's account at its close-out, in the book's currency."""

    close_out_amount: Amount | None = None
    """What it owes the CCP on its positions, before collateral; negative if it is owed."""
    variation_margin: Amount | None = None
    """What it had paid; negative if it had received. By default, none."""
    initial_margin: UnsignedAmount | None = None
    contribution: UnsignedAmount | None = None


class CcpLossAllocated(ServiceEvent):
    """The close-out of members in default. Reserve capital pays the bank's share of the loss.

    It gives either the figures from which the waterfall follows, or the share as it was billed.
    """

    type = "ccp_loss_allocated"
    driver = "defaults"

    defaulters: Annotated[dict[Name, Defaulter], Field(min_length=1)]
    other_contributions: UnsignedAmount | None = None
    """The total that the survivors other than the bank had in the fund, before any loss that is
    yet to be refilled."""
    equity: UnsignedAmount | None = None
    """What is left of the CCP's layer. By default the rules' amount, less earlier losses."""
    billed_amount: UnsignedAmount | None = None
    """The bank's share, in place of all the other figures."""

    def settings(self) -> Mapping[Subject, Any]:
        return {self.subject("ccp_loss"): self.id}

    def needs(self) -> Set[Subject]:
        defaults = (Subject("default", name) for name in self.defaulters)
        return {*super().needs(), self.subject("ccp_rules"), *defaults}

    def forerunners(self, others: Iterable[Event], state: BookState) -> Iterable[Event]:
        return (e for e in others if isinstance(e, DefaultFundMoved) and e.service == self.service)

    def apply(self, state: BookState) -> None:
        service, currency = state.service(self.service), state.setting.currency
        refuse_any([*self._not_awaited(service), *self._misplaced_figures(service)])
        held, left = state.funds.get(self.service, 0), self._equity_left(service, currency)
        unrefilled = state.unrefilled.get(self.service, 0)
        if self.billed_amount is None:
            # A refill is owed at once, so one that is not yet paid does not lessen the next share.
            loss = self._through_waterfall(held + unrefilled, left, currency)
            used = loss.equity
        else:
            loss = Loss(bank=exact_units(self.billed_amount, currency, "billed_amount"))
            used = left if loss.bank else 0  # Survivors pay only once the equity is gone.
        if service.rules.equity is None:
            used += rounded_units(service.equity_used, currency)
        else:
            used = max(used + rounded_units(service.rules.equity, currency) - left, 0)
        loss = state.losses[self.id] = loss._replace(
            consumed=min(loss.bank, held), equity_used=float(as_decimal(used, currency))
        )
        awaited = {n: day for n, day in service.in_default.items() if n not in self.defaulters}
        gone = tuple(sorted({*service.closed_out, *self.defaulters}))
        state.put_service(
            replace(service, in_default=awaited, closed_out=gone, equity_used=loss.equity_used)
        )
        state.hold_fund(self.service, held - loss.consumed, unrefilled + loss.consumed)

    def notices(self, state: BookState) -> Iterable[str]:
        for name, own in sorted(self.defaulters.items()):
            if (own.close_out_amount or 0) < (own.variation_margin or 0):
                yield (
                    f"On these figures {self.service} owes money to {name}, so that default costs "
                    "nothing. A close_out_amount is positive if the member owes."
                )

    def post(self, books: Books, state: BookState) -> None:
        loss, service = state.losses[self.id], self.service
        for step in STEPS:
            layer, whole = f"{accounts.WATERFALL}{service}:{step}", accounts.CCP_LOSS + service
            books.transfer("waterfall", getattr(loss, step), debit=layer, credit=whole)
        postings = {
            accounts.RC_CCVA + service: loss.bank,
            accounts.DEFAULT_FUND + service: -loss.consumed,
            accounts.CASH: loss.consumed - loss.bank,
        }
        books.post("ccp_loss", postings)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        service, subject = state.service(self.service), self.subject("ccp_loss")
        later = (e for e in undoing.since(ServiceEvent, self.service) if e.service == self.service)
        if dependents := [e for e in later if subject in e.needs() or self._is_left_out_of(e)]:
            raise undoing.blocked_by(dependents)
        awaited = {**service.in_default, **{n: state.defaulted[n] for n in self.defaulters}}
        gone = tuple(name for name in service.closed_out if name not in self.defaulters)
        used = equity_used(self.service, state, undoing)
        state.put_service(replace(service, in_default=awaited, closed_out=gone, equity_used=used))
        consumed = state.losses.pop(self.id).consumed
        held, unrefilled = state.funds[self.service], state.unrefilled[self.service]
        state.hold_fund(self.service, held + consumed, unrefilled - consumed)

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        undoing.negate(books, "waterfall")
        undoing.negate(books, "ccp_loss")

    def _is_left_out_of(self, event: Event) -> bool:
        listed = event.positions if isinstance(event, CcpMembersObserved) else self.defaulters
        return not self.defaulters.keys() <= listed.keys()

    def _equity_left(self, service: Service, currency: str) -> int:
        if self.equity is not None:
            return exact_units(self.equity, currency, "equity")
        return max(rounded_units((service.rules.equity or 0) - service.equity_used, currency), 0)

    def _through_waterfall(self, stake: int, equity: int, currency: str) -> Loss:
        """In minor units, which floats hold exactly, so only the bank's share is rounded."""

        def figures(field: str) -> list[float]:
            given = ((name, getattr(own, field)) for name, own in sorted(self.defaulters.items()))
            return [
                float(exact_units(amount, currency, f"defaulters.{name}.{field}") if amount else 0)
                for name, amount in given
            ]

        others = self.other_contributions
        survivors = [exact_units(others, currency, "other_contributions") if others else 0, stake]
        debts = zip(figures("close_out_amount"), figures("variation_margin"), strict=True)
        paid = waterfall(
            owed=[*(debt - covered for debt, covered in debts), 0, 0],
            margins=[*figures("initial_margin"), 0, 0],
            contributions=[*figures("contribution"), *survivors],
            defaulted=[True] * len(self.defaulters) + [False, False],
            equity=equity,
        )
        margin, contribution, by_ccp, refills = (round(float(layer.sum())) for layer in paid)
        if not stake and (beyond := by_ccp + refills - equity) > 0:
            raise refusal(
                "service",
                f"The survivors share {written(beyond, currency)} by their contributions, "
                f"and the book holds none at {self.service}.",
                "First post the bank's with default_fund_moved, or give billed_amount, even if 0.",
            )
        bank = round(float(paid.refills[-1]))
        return Loss(margin, contribution, by_ccp, refills - bank, bank)

    def _not_awaited(self, service: Service) -> Iterable[Problem]:
        for name in sorted(self.defaulters.keys() - service.in_default.keys()):
            if name == service.name:
                cause = f"{name} is the CCP, which never defaults."
                remedy = "Name the member that defaulted."
            elif name in service.closed_out:
                cause = f"The loss from the default of {name} has already been allocated."
                remedy = "Leave this event out, or first reverse that allocation."
            elif name in service.standing:
                cause, remedy = f"{name} is not in default.", "Post counterparty_defaulted first."
            else:
                cause = f"{name} is not among the other members of {service.name}."
                remedy = f"Correct the name. In default: {', '.join(service.in_default) or 'none'}."
            yield Problem(field=f"defaulters.{name}", cause=cause, remedy=remedy)

    def _misplaced_figures(self, service: Service) -> Iterable[Problem]:
        given = {
            f"defaulters.{name}.{field}": amount
            for name, own in sorted(self.defaulters.items())
            for field, amount in own
        } | {"other_contributions": self.other_contributions, "equity": self.equity}
        if self.billed_amount is not None:
            cause = (
                "With billed_amount given, no waterfall is worked out, so this would be ignored."
            )
            for field in (field for field, amount in given.items() if amount is not None):
                yield Problem(field=field, cause=cause, remedy="Leave out this or billed_amount.")
            return
        remedy = "Add it, or give only billed_amount: the bank's share, as the CCP billed it."
        for field in (field for field, amount in given.items() if amount is None):
            if field == "equity" and service.rules.equity is None:
                cause = f"The rules of {service.name} give no amount for the CCP's equity."
                yield Problem(field=field, cause=cause, remedy=remedy)
            elif field != "equity" and not field.endswith(".variation_margin"):
                yield Problem(field=field, cause="The waterfall needs it.", remedy=remedy)
