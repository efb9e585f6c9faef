"""The bank's membership of a clearing service: its rules and its other members."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any, ClassVar

from engine.checks import check_portfolio
from engine.clearing.terms import Members, Rules, Service, client_account
from engine.errors import Refusal, refusal
from engine.portfolio import Deal, NettingSet
from engine.terms import Name
from ledger.events.base import Driver, Event, InKeyOrder, Subject
from ledger.events.undoing import Undoing
from ledger.state import BookState


class ServiceEvent(Event):
    driver: ClassVar[Driver] = "margin"

    service: Name

    def subject(self, kind: str) -> Subject:
        return Subject(kind, self.service)

    def needs(self) -> Set[Subject]:
        """A loss is allocated on the fund and rules of its day, so neither may pass it in time."""
        return {self.subject("netting_set"), self.subject("ccp_loss")}


class _RulesEvent(ServiceEvent):
    rules: Rules

    def settings(self) -> Mapping[Subject, Any]:
        return {self.subject("ccp_rules"): self.rules}


class CcpJoined(_RulesEvent):
    """It opens the bank's own netting set at the service, and the one for its clients' deals."""

    type = "ccp_joined"

    @property
    def _netting_sets(self) -> tuple[str, str]:
        return self.service, client_account(self.service)

    def settings(self) -> Mapping[Subject, Any]:
        opened = {Subject("netting_set", name): self.service for name in self._netting_sets}
        return {**super().settings(), **opened}

    def needs(self) -> Set[Subject]:
        return frozenset()

    def apply(self, state: BookState) -> None:
        service, setting = self.service, state.setting
        if service in setting.services:
            remedy = "Change its rules with ccp_rules_changed."
            raise refusal("service", f"The bank has already joined {service}.", remedy)
        remedy = "Give the service a name of its own."
        clients = (terms.counterparty for terms in state.agreements.values())
        if service in (setting.bank, *clients, *state.defaulted) or state.memberships(service):
            cause = f"{service} is already the name of the bank, a client or a member."
            raise refusal("service", cause, remedy)
        for name in self._netting_sets:
            if name in state.agreements or name in state.closed_out:
                raise refusal("service", f"The netting set name {name} is taken.", remedy)
        state.put_service(Service(service, self.rules))
        for name in self._netting_sets:
            state.put_netting_set(NettingSet(name, service, cleared_at=service))
            state.cleared[name] = service

    def undo(self, state: BookState, undoing: Undoing) -> None:
        for name in self._netting_sets:
            undoing.require_no_dependents(Subject("netting_set", name))
        for name in self._netting_sets:
            state.drop_netting_set(name)
            del state.cleared[name]
        state.funds.pop(self.service, None)
        state.unrefilled.pop(self.service, None)
        services = state.setting.services
        state.change(services={n: own for n, own in services.items() if n != self.service})


class CcpRulesChanged(_RulesEvent):
    """They replace the whole of the old rules, and restore what losses took of the CCP's equity."""

    type = "ccp_rules_changed"
    stands_alone = True

    def apply(self, state: BookState) -> None:
        state.put_service(replace(state.service(self.service), rules=self.rules, equity_used=0.0))

    def undo(self, state: BookState, undoing: Undoing) -> None:
        undoing.require_no_dependents(subject := self.subject("ccp_rules"))
        rules = undoing.setters([subject], _RulesEvent)[subject].settings()[subject]
        service = replace(state.service(self.service), rules=rules)
        state.put_service(replace(service, equity_used=equity_used(service.name, state, undoing)))


def equity_used(service: str, state: BookState, undoing: Undoing) -> float:
    """Of the CCP's equity, by the losses that stay in force since it was last restored."""
    for _, event in undoing.others(ServiceEvent, service):
        if event.service == service and event.id in state.losses:
            return state.losses[event.id].equity_used
        if event.service == service and isinstance(event, _RulesEvent):
            break
    return 0.0


class CcpMembersObserved(ServiceEvent, InKeyOrder, Members):
    """It replaces all that was known of the other members' positions."""

    type = "ccp_members_observed"
    driver = "market"

    @property
    def members(self) -> Members:
        return Members.model_construct(**{f: getattr(self, f) for f in Members.model_fields})

    def settings(self) -> Mapping[Subject, Any]:
        return {self.subject("ccp_members"): self.members}

    def needs(self) -> Set[Subject]:
        return {self.subject("netting_set")}

    def forerunners(self, others: Iterable[Event], state: BookState) -> Iterable[Event]:
        """Who was a member on the day of a default, or of its loss, cannot change afterwards."""
        service = state.setting.services.get(self.service)
        gone = (*service.in_default, *service.closed_out) if service else ()
        decided = {Subject("default", name) for name in gone if name not in self.positions}
        if decided:
            decided.add(self.subject("ccp_loss"))
        return (other for other in others if not decided.isdisjoint(other.settings()))

    def apply(self, state: BookState) -> None:
        service = state.service(self.service)
        for name in self.positions:
            field = f"positions.{name}"
            if name in state.setting.services:
                raise refusal(field, f"{name} is a clearing service.", "Name its members.")
            if name in state.defaulted and name not in (*service.in_default, *service.closed_out):
                cause = f"{name} defaulted on {state.defaulted[name]}, and was not a member then."
                raise refusal(field, cause, "Give a successor its own name.")
        if awaited := service.in_default.keys() - self.positions.keys():
            raise refusal(
                "positions",
                f"{min(awaited)} is left out, but its loss is yet to be allocated.",
                "Keep its positions, or first post ccp_loss_allocated.",
            )
        state.put_service(replace(service, members=self.members))

    def check(self, state: BookState) -> None:
        for name, product in self.contracts.items():
            try:
                _ = Deal(name, product).legs
            except Refusal as refused:
                at = f"contracts.{name}"
                raise Refusal(
                    *(replace(p, field=at, deal=None) for p in refused.problems)
                ) from None
        check_portfolio(state.portfolio())

    def notices(self, state: BookState) -> Iterable[str]:
        for name in state.service(self.service).in_default:
            if not any(self.positions[name].values()):
                yield (
                    f"{name} now holds no contract at {self.service}, so next to nothing is "
                    "reserved for its default. Keep the positions that it had when it defaulted "
                    "until its loss is allocated."
                )

    def undo(self, state: BookState, undoing: Undoing) -> None:
        subject, earlier = self.subject("ccp_members"), undoing.others(type(self), self.service)
        before = (e for n, e in earlier if n < undoing.sequence and e.service == self.service)
        was = next((event.positions.keys() for event in before), set[str]())
        defaults = {Subject("default", name) for name in self.positions.keys() ^ was}
        later = undoing.since(Event) if defaults else []
        if dependents := [event for event in later if not defaults.isdisjoint(event.settings())]:
            raise undoing.blocked_by(dependents)
        setter = undoing.setters([subject], type(self)).get(subject)
        members = setter.settings()[subject] if setter else None
        state.put_service(replace(state.service(self.service), members=members))
