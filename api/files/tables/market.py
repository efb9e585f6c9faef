"""One quote a row: what is quoted, for which name, at which tenor, and its value."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, get_args

from api.files.cells import plain, quoted
from api.files.conventions import Conventions
from api.files.forms import (
    ChoiceForm,
    DateForm,
    Filled,
    Form,
    NumberForm,
    PillarForm,
    alternatives,
    field_types,
    form_of,
    is_mapping,
    is_model,
)
from api.files.tables.base import Columns, Record, TableKind
from api.files.tables.fixings import IndexForm
from api.files.tables.observations import Observations, missing
from engine.errors import Problem
from ledger.events.base import Event
from ledger.events.market_observed import MarketObserved
from ledger.submission import Submission
from ledger.validation import suggestion

_FRA = re.compile(r"(\d+)M? ?[X×] ?(\d+)M?")
_KEYS = ("name", "tenor")
_EXAMPLES = (
    ("deposit_rate", "EUR", "ON", "1.9%"),
    ("ois_rate", "EUR", "5Y", "2.2%"),
    ("fra_rate", "EUR-6M", "6x12", "2.3%"),
    ("swap_rate", "EUR-6M", "5Y", "2.4%"),
    ("zero_rate", "USD", "5Y", "3.5%"),
    ("fx", "USD", "", "0.91"),
    ("cds_spread", "A", "5Y", "180bp"),
    ("recovery", "A", "", "40%"),
    ("proxy", "B", "", "A"),
    ("recovery", "B", "", "40%"),
)


class CurveForm(IndexForm):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        return super().read(plain(str(cell)).upper(), conventions)

    def __str__(self) -> str:
        return "A currency such as EUR, or an index such as EUR-6M"


class TenorForm(PillarForm):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        text = plain(str(cell)).upper()
        if months := _FRA.fullmatch(text):
            return f"{months[1]}Mx{months[2]}M"
        return text.replace("/", "") if text in ("O/N", "T/N") else super().read(cell, conventions)


class _Slot(NamedTuple):
    """Where in the event a quote goes."""

    path: tuple[str | None, ...]
    """None stands for the row's name, and then for its tenor."""
    columns: Columns


class Market(TableKind):
    name = "market"
    event = MarketObserved
    required = ("date", "quote", "name", "value")
    aliases: ClassVar = {"pillar": "tenor", "kind": "quote", "rate": "value"}
    selector = "quote"
    examples = tuple(
        {"date": "2026-01-05", "quote": quote, "name": name, "tenor": tenor, "value": value}
        for quote, name, tenor, value in _EXAMPLES
    )

    @cached_property
    def _slots(self) -> Mapping[str, Mapping[bool, _Slot]]:
        """By quote, and by whether it has a tenor. Zero_rate with one fills zero_rates."""
        slots: dict[str, dict[bool, _Slot]] = {}
        for section, annotation in field_types(MarketObserved).items():
            if section in Event.model_fields:
                continue
            for slot in _slots_in(annotation, (section,), {}):
                steps = [step for step in slot.path if step]
                has_tenor = "tenor" in slot.columns
                quote = steps[-1].removesuffix("s") if has_tenor else steps[-1]
                taken = slots.get(quote, {})
                if has_tenor in taken or any(s.path[0] != section for s in taken.values()):
                    quote = "_".join([*steps[:-1], quote])
                slots.setdefault(quote, {})[has_tenor] = slot
        return slots

    @cached_property
    def variants(self) -> Mapping[str, Columns]:
        variants = {
            quote: {name: form for slot in slots.values() for name, form in slot.columns.items()}
            for quote, slots in self._slots.items()
        }
        for quote, slots in self._slots.items():
            if any(slot.path[0] == "curves" for slot in slots.values()):
                variants[quote]["name"] = CurveForm()
            if quote != "fixing" and True in slots:
                variants[quote]["tenor"] = TenorForm()
        variants["fixing"]["name"] = IndexForm()
        return variants

    def own_columns(self) -> Columns:
        quote = ChoiceForm(tuple(self._slots))
        keys = {"name": Form(), "tenor": PillarForm()}
        return {"date": DateForm(), "quote": quote, **keys, "value": NumberForm("rate")}

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        observations = Observations(source)
        for record in records:
            values = record.values
            faults = list(record.faults or missing(values, *self.required) or self._misfit(values))
            slots = self._slots.get(values.get("quote", ""), {})
            if not faults:
                keys = iter([values["name"], values.get("tenor", values["date"])])
                slot = slots.get("tenor" in values) or slots[True]
                faults += observations.add(record, tuple(step or next(keys) for step in slot.path))
            else:
                for slot in slots.values():
                    observations.spoil(str(slot.path[0]), values.get("name", ""))
            yield from self.faulty(record._replace(faults=faults), source)
        yield from observations.submissions()

    def _misfit(self, values: Mapping[str, Any]) -> list[Problem]:
        quote = values["quote"]
        if quote not in self._slots:
            cause = f"{quoted(quote)} is not a kind of quote."
            return [Problem(field="quote", cause=cause, remedy=suggestion(quote, self._slots))]
        slots = self._slots[quote]
        if "tenor" in values and True not in slots:
            cause = f"A quote of {quote} has no tenor."
            return [Problem(field="tenor", cause=cause, remedy="Leave the cell empty.")]
        # A fixing with no day of its own is that of the row's date.
        needs_tenor = False not in slots and not isinstance(slots[True].columns["tenor"], DateForm)
        return missing(values, "tenor") if needs_tenor else []


def _slots_in(annotation: Any, path: tuple[str | None, ...], keys: Columns) -> Iterator[_Slot]:
    for bare, _ in alternatives(annotation):
        if is_mapping(bare) and len(keys) < len(_KEYS):
            index, inner = get_args(bare)
            yield from _slots_in(inner, (*path, None), {**keys, _KEYS[len(keys)]: form_of(index)})
        elif is_model(bare):
            for name, inner in field_types(bare).items():
                yield from _slots_in(inner, (*path, name), keys)
        else:
            yield _Slot(path, {**keys, "value": form_of(annotation)})
            return
