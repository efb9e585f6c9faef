"""The netting set of every deal ever booked: the one part of a book's state that only grows."""

import json
import zlib
from collections.abc import Iterator, MutableMapping, Sequence
from functools import cached_property
from typing import Self

from ledger.records import canonical

_PAGES = 256
_Lines = dict[str, tuple[int, str]]
"""By deal: its number in the order of booking, and its netting set."""


class _Page:
    """Made from either of its forms. The other is worked out when it is asked for."""

    def __init__(self, form: _Lines | bytes) -> None:
        vars(self)["packed" if isinstance(form, bytes) else "lines"] = form

    @cached_property
    def lines(self) -> _Lines:
        stored = json.loads(zlib.decompress(self.packed))
        return {deal: (number, home) for deal, (number, home) in stored.items()}

    @cached_property
    def packed(self) -> bytes:
        return zlib.compress(canonical(self.lines).encode())


_BLANK = _Page({})


class Register(MutableMapping[str, str]):
    """A dict kept in pages by a hash of the name, so that to copy, save or load it takes work only
    for the pages that are touched. Copies share a page until one of them writes to it."""

    def __init__(self) -> None:
        self._pages, self._bookings = [_BLANK] * _PAGES, 0
        self._unshared: set[int] = set()

    @classmethod
    def unpacked(cls, parts: Sequence[bytes]) -> Self:
        register = cls()
        register._bookings, register._pages = int(parts[0]), list(map(_Page, parts[1:]))
        return register

    def packed(self) -> list[bytes]:
        self._unshared.clear()  # A page must not change once it has been packed.
        return [str(self._bookings).encode(), *(page.packed for page in self._pages)]

    def copy(self) -> Self:
        self._unshared.clear()
        twin = type(self)()
        twin._pages, twin._bookings = list(self._pages), self._bookings
        return twin

    def __contains__(self, deal: object) -> bool:
        return isinstance(deal, str) and deal in self._pages[_page_of(deal)].lines

    def __getitem__(self, deal: str) -> str:
        return self._pages[_page_of(deal)].lines[deal][1]

    def __setitem__(self, deal: str, netting_set: str) -> None:
        lines = self._writable(deal)
        self._bookings += 1
        lines[deal] = lines[deal][0] if deal in lines else self._bookings, netting_set

    def __delitem__(self, deal: str) -> None:
        del self._writable(deal)[deal]

    def __iter__(self) -> Iterator[str]:
        numbered = ((line[0], deal) for page in self._pages for deal, line in page.lines.items())
        return (deal for _, deal in sorted(numbered))

    def __len__(self) -> int:
        return sum(len(page.lines) for page in self._pages)

    def _writable(self, deal: str) -> _Lines:
        number = _page_of(deal)
        if number not in self._unshared:
            self._pages[number] = _Page(dict(self._pages[number].lines))
            self._unshared.add(number)
        return self._pages[number].lines


def _page_of(deal: str) -> int:
    return zlib.crc32(deal.encode()) % _PAGES
