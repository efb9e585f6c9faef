"""Takes out of a date's labels the noise that the fit at a later date has revealed.

Soon after today the state has barely moved, while a label holds years of noise, so a plain fit
learns little but that noise. A label less its conditional mean at a later date has mean zero at
this one, and is nearly all of this date's noise. What is left without it is the later fit plus
the change in between, whose noise is of the order of the state's own movement.
"""

from collections.abc import Iterator

from engine.arrays import Array, Floats
from engine.learning.learner import Conditioning, Learner

_EARLY_YEARS = 0.999  # Later labels are fitted whole, so errors do not pass from fit to fit.
_REACH = 4.0  # Early dates lean on a later one that is at most so many times as far from today.


def _early(times: Floats) -> int:
    return int((times < _EARLY_YEARS).sum())


def blocks_backwards(times: Floats, most: int) -> Iterator[range]:
    """All nodes but the last, in runs of at most `most` to fit at once. Today comes alone."""
    end, early = len(times) - 1, _early(times)
    while end:
        near = early if end > early else int((times < times[end] / _REACH).sum())
        first = min(max(end - most, near), end - 1)
        yield range(first, end)
        end = first


class Hindsight:
    """One series of conditional means, fitted from the last date back to today."""

    def __init__(self, learner: Learner, owner: str, name: str, times: Floats) -> None:
        self._learner, self._owner, self._name, self._early = learner, owner, name, _early(times)
        self._noise: Array | None = None

    def mean(self, given: Conditioning, first: int, labels: Array) -> Array:
        """As `given.mean`, where the groups are the nodes from `first` on."""
        if first == 0:
            return self._today(labels)
        fitted = given.mean(self._name, labels if self._noise is None else labels - self._noise)
        if first <= self._early:
            self._noise = labels[0] - fitted[0]
            self._noise -= self._noise.mean(axis=1, keepdims=True)
        return fitted

    def _today(self, labels: Array) -> Array:
        """There is one state. Features that differ by path do so by what is yet to happen."""
        backend, key = self._learner.backend, ((self._owner, 0), self._name)
        means = self._learner.keep(key, lambda: backend.to_host(labels.mean(axis=2, keepdims=True)))
        return backend.xp.zeros(labels.shape) + backend.xp.asarray(means)
