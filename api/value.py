"""Valuing events that are in no book."""

from typing import Unpack

from api.files import Reading, Source, read_sources
from engine.options import Options, Progress
from reports.documents import Document


def value(
    *sources: Source,
    paths: int | None = None,
    seed: int | None = None,
    backend: str = "auto",
    cluster: str | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Document:
    """Fold the events in memory and value the final book once."""
    from ledger.valuing import value_events
    from reports.value import figures

    options = Options(backend=backend, cluster=cluster, progress=progress)
    submissions = read_sources(sources, **reading)
    result = value_events(submissions, paths=paths, seed=seed, options=options)
    return figures(result)
