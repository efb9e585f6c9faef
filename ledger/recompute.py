"""A record's facts, held against what the engine finds now."""

import math
from collections.abc import Iterator, Mapping, Sequence

from engine.options import Options
from ledger.events.base import Event
from ledger.events.deals import DealEvent
from ledger.facts import Marks, Price, Roll
from ledger.money import written
from ledger.posting import Witness
from ledger.pricing import Pricer
from ledger.records import Cause
from ledger.state import BookState

_OTHER_PLATFORM = 1e-7
_OTHER_METHOD_ERRORS = 4


class DiffersError(Exception):
    """Its text says how."""


class Recomputation:
    """Stands between the replay and the witness of each record that is to be recomputed."""

    stored: Witness

    def __init__(self, options: Options) -> None:
        self.valuations = 0
        self.notices: list[str] = []
        self._options = options
        self._fresh: Marks | None = None

    def marks(self, cause: Cause, state: BookState, last: Marks | None) -> Marks | None:
        stored = self.stored.marks(cause, state, last)
        if stored:
            self._compare(stored, state)
        # A record with no valuation of its own relies on the last, which may precede the range.
        elif cause != "method" and last and self._is_unproved(state):
            self._compare(last, state)
        return stored

    def roll(self, state: BookState, event: Event) -> Roll:
        stored, fresh = self.stored.roll(state, event), Pricer(self._options).roll(state, event)
        for name, was in vars(stored).items():
            for old, new in _differences(was, getattr(fresh, name)):
                what = f"the {name.replace('_', ' ')} up to its date"
                raise DiffersError(f"{what} had {old} and now have {new}")
        return stored

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]:
        stored, now = self.stored.prices(state, events, before, after), self._fresh or after
        is_block = len(events) > 1
        if is_block and now.method_version != after.method_version:
            self.notices.append("A block's shares from another method version were not compared.")
            return stored
        # One deal's price is a difference of stored figures, so it is exact anywhere.
        exact = not is_block or _maker(now) == _maker(after)
        for deal, price in Pricer(self._options).prices(state, events, before, after).items():
            for name, was, fresh in zip(Price._fields, stored[deal], price, strict=True):
                whole = after.figures["mtm" if name == "value" else name]
                allowed = 0 if exact else 1 + _rounding(max(abs(whole), abs(was)))
                _require(f"the {name} of deal {deal}", was, fresh, allowed, state)
        return stored

    def _is_unproved(self, state: BookState) -> bool:
        return self._fresh is None or self._fresh.inputs != state.portfolio().digest

    def _compare(self, stored: Marks, state: BookState) -> None:
        fresh = self._fresh = Pricer(self._options).value(state.portfolio())
        self.valuations += 1
        old, new = dict(stored.figures), dict(fresh.figures)
        if same_method := stored.method_version == fresh.method_version:
            old, new = old | _details(stored), new | _details(fresh)
            if _maker(stored) != _maker(fresh):
                self.notices.append(
                    f"Valuations made on {stored.platform}, back end {stored.backend}, were "
                    f"compared to within one minor unit or {_OTHER_PLATFORM:g} of each figure."
                )
        else:
            self.notices.append(
                f"Valuations on method version {stored.method_version} were compared with version "
                f"{fresh.method_version} to within {_OTHER_METHOD_ERRORS} standard errors."
            )
        for name in old | new if same_method else old:
            was = old.get(name, 0)
            allowed = 0 if _maker(stored) == _maker(fresh) else _rounding(was)
            if not same_method:
                errors = stored.standard_errors.get(name, 0), fresh.standard_errors.get(name, 0)
                allowed += _OTHER_METHOD_ERRORS * math.hypot(*errors)
            _require(name, was, new.get(name, 0), allowed, state)


def _maker(marks: Marks) -> tuple[int, str, str]:
    return marks.method_version, marks.platform, marks.backend


def _rounding(units: int) -> float:
    return max(1, _OTHER_PLATFORM * abs(units))


def _require(name: str, was: int, now: int, allowed: float, state: BookState) -> None:
    if abs(now - was) > allowed:
        old, new = (written(units, state.setting.currency) for units in (was, now))
        raise DiffersError(f"{name} was recorded as {old} and is now {new}")


def _details(marks: Marks) -> dict[str, int]:
    """The rest of a valuation, by names fit for a message."""
    named = {
        f"{figure} of {name}": units
        for figure, by_set in marks.netting_sets.items()
        for name, units in by_set.items()
    }
    named |= {f"EC at {t:g} years": ec for t, ec in zip(marks.years, marks.ec_profile, strict=True)}
    for figure, batches in marks.batches.items():
        named |= {f"{figure} on batch {n}": units for n, units in enumerate(batches, start=1)}
    return named


def _differences(was: object, now: object) -> Iterator[tuple[object, object]]:
    if not isinstance(was, list) or not isinstance(now, list):
        was, now = [was], [now]
    elif len(was) != len(now):
        yield f"{len(was)} items", len(now)
    yield from ((old, new) for old, new in zip(was, now, strict=False) if not _close(old, new))


def _close(was: object, now: object) -> bool:
    """Closed forms may differ in their last bits from one mathematics library to another."""
    if isinstance(was, tuple) and isinstance(now, tuple):
        return all(map(_close, was, now))
    if isinstance(was, float) and isinstance(now, float):
        return math.isclose(was, now, rel_tol=1e-12, abs_tol=1e-15)
    return was == now
