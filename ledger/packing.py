"""A book's state as bytes. The fields of `BookState` go by their annotations and products by their
models, so a new one needs nothing here."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any, get_type_hints

from pydantic import BaseModel, create_model

from engine.portfolio import Deal, Portfolio
from ledger.register import Register
from ledger.state import BookState

_LENGTH = struct.Struct("<Q")
_QUICKEST = 1


@cache
def _plain_fields() -> dict[str, Any]:
    """The private ones are the portfolio."""
    fields = get_type_hints(BookState, include_extras=True)
    return {name: kind for name, kind in fields.items() if name[0] != "_" and name != "booked"}


@cache
def _outline() -> type[BaseModel]:
    """All but the deals, of which it has the number in each netting set."""
    fields: dict[str, Any] = _plain_fields() | {"portfolio": Portfolio, "sizes": list[int]}
    return create_model("Outline", **fields)


def pack(state: BookState) -> bytes:
    outline, deals = _taken_apart(state)
    texts = _outline().model_construct(**outline).model_dump_json(), "\n".join(deals)
    parts = [*(zlib.compress(text.encode(), _QUICKEST) for text in texts), *state.booked.packed()]
    return b"".join(_LENGTH.pack(len(part)) + part for part in parts)


def unpack(packed: bytes) -> BookState:
    """Neither the deals nor the register's pages are parsed until they are used."""
    first, second, *pages = _parts(packed)
    outline = dict(_outline().model_validate_json(zlib.decompress(first)))
    deals = map(Deal.read, zlib.decompress(second).decode().split("\n"))
    portfolio, sizes = outline.pop("portfolio"), outline.pop("sizes")
    state = BookState(**outline, booked=Register.unpacked(pages))
    state.open(replace(portfolio, netting_sets={}))
    for terms, size in zip(portfolio.netting_sets.values(), sizes, strict=True):
        state.put_netting_set(replace(terms, deals={d.name: d for d in islice(deals, size)}))
    return state


def alike(one: BookState, other: BookState) -> bool:
    """Their bytes may differ even so, as the order of a set does."""
    same_names = one.booked.packed() == other.booked.packed() or (
        list(one.booked.items()) == list(other.booked.items())  # Another zlib packs otherwise.
    )
    return same_names and _taken_apart(one) == _taken_apart(other)


def _taken_apart(state: BookState) -> tuple[dict[str, Any], list[str]]:
    portfolio = state.portfolio()
    sets = portfolio.netting_sets
    bare = {name: replace(terms, deals={}) for name, terms in sets.items()}
    outline = {name: getattr(state, name) for name in _plain_fields()}
    outline["portfolio"] = replace(portfolio, netting_sets=bare)
    outline["sizes"] = [len(terms.deals) for terms in sets.values()]
    return outline, [deal.text for terms in sets.values() for deal in terms.deals.values()]


def _parts(packed: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(packed):
        start = at + _LENGTH.size
        at = start + _LENGTH.unpack_from(packed, at)[0]
        yield packed[start:at]
