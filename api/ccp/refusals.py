"""Where a refusal points: at a file, or at a flag."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from engine.errors import Refusal


@contextmanager
def laid_to(file: str, *options: str) -> Iterator[None]:
    """A problem whose field is one of the options is laid to that flag instead."""
    try:
        yield
    except Refusal as refused:
        flags = {option: f"--{option.replace('_', '-')}" for option in options}
        problems = (
            replace(p, source=flags[p.field], field=None) if p.field in flags else p
            for p in refused.problems
        )
        raise Refusal(*problems).at(file, None) from None
