"""The settings that reach the accuracy asked for, in the words of a model_set."""

import json

from engine.arrays import Floats
from engine.simulation.grid import Grid
from engine.validation.convergence_errors import Errors
from engine.validation.convergence_runs import MOST_STEPS, Settings
from engine.validation.fitted import Fitted, held_in


class Advice:
    def __init__(self, fitted: Fitted, errors: Errors, own: Settings, sizes: Floats) -> None:
        self._fitted, self._errors, allowed = fitted, errors, fitted.accuracy * sizes
        self._last_day = max((position.last_day for position in held_in(fitted.run)), default=0)
        self.draws = errors.best_draws(sizes)
        self._is_reached = bool((errors.total(own) <= allowed).all())
        self.settings = (
            None if self._is_reached else min(errors.enough(allowed), key=self._rank, default=None)
        )

    def _rank(self, settings: Settings) -> tuple[bool, bool, float]:
        """What fits in memory comes first, even with a wasteful number of draws."""
        too_large = self._bytes(settings) > self._fitted.backend.memory_bytes
        return too_large, settings.default_draws != self.draws, self._seconds(settings)

    def _nodes(self, settings: Settings) -> int:
        return Grid.through(self._last_day, settings.steps_per_year).nodes

    def _seconds(self, settings: Settings) -> float:
        longer = self._nodes(settings) / len(self._fitted.times)
        return longer * self._errors.seconds(settings.paths, settings.default_draws)

    def _bytes(self, settings: Settings) -> int:
        model = self._fitted.with_model(**settings._asdict()).model
        per_path = self._fitted.run.bytes_per_path(model=model, nodes=self._nodes(settings))
        return settings.paths * per_path

    def notes(self) -> list[str]:
        best = f"The least variance for the time spent comes with default_draws of {self.draws}."
        return [self._for_accuracy(), best]

    def _for_accuracy(self) -> str:
        aim, settings = f"{100 * self._fitted.accuracy:g}%", self.settings
        if self._is_reached:
            return f"The book's settings keep each figure within {aim}, 19 times in 20."
        if settings is None:
            return (
                f"No settings can be shown to reach {aim}: the bias at {MOST_STEPS} steps a year "
                "may be larger. Ask for a wider --accuracy."
            )
        needed, room = self._bytes(settings), self._fitted.backend.memory_bytes
        return (
            f"For each figure within {aim}, 19 times in 20, post the whole model_set again with "
            f"{json.dumps(settings._asdict())[1:-1]}. A valuation then takes about "
            f"{max(self._seconds(settings), 1):,.0f} s of computing and at most "
            f"{max(needed / 1e9, 0.1):,.1f} GB"
            + (f", but only {room / 1e9:,.1f} GB can be used here." if needed > room else ".")
        )
