"""The one place where users' files become submissions."""

from collections.abc import Sequence
from typing import Unpack

from api.files.source import Reading, Source, Upload
from ledger.submission import Submission

__all__ = [
    "TABLE_KINDS",
    "TEMPLATE_KINDS",
    "Reading",
    "Source",
    "Upload",
    "read_quotes",
    "read_shocks",
    "read_sources",
]

TABLE_KINDS = ("deals", "margin", "market", "fixings", "positions")
"""Those that are posted."""
TEMPLATE_KINDS = (*TABLE_KINDS, "volatilities", "scenarios")


def read_sources(
    sources: Sequence[Source], *, each: bool = False, **reading: Unpack[Reading]
) -> list[Submission]:
    """`each` keeps the rows of a table apart, to be valued one by one.

    What cannot be read comes back as a submission with a fault, to be reported with the rest.
    """
    from api.files.reader import read  # It loads the events, which `xva balances` does without.

    return read(sources, each, reading)


def read_quotes(sources: Sequence[Source], **reading: Unpack[Reading]) -> list[Submission]:
    """The same for volatility quotes, which are no events."""
    from api.files.reader import read

    return read(sources, True, reading, holding="quote")


def read_shocks(sources: Sequence[Source], **reading: Unpack[Reading]) -> list[Submission]:
    """The same for the rows of stress scenarios."""
    from api.files.reader import read

    return read(sources, True, reading, holding="shock")
