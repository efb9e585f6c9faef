"""Fit a book once, and hand it to each section of the validation in turn."""

from collections.abc import Callable

from engine.validation.fitted import Fitted
from engine.validation.lines import Section

SECTIONS: tuple[Callable[[Fitted], Section], ...] = (
    # In the order of the report.
)


def sections_of(fitted: Fitted) -> list[Section]:
    """A book with nothing at risk has no figure to check."""
    return [section(fitted) for section in SECTIONS] if fitted.run.clients else []
