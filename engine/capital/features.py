"""The state of the whole book in a scenario, as features for the bank-level regressions."""

from engine.arrays import Array
from engine.capital import population as total
from engine.capital import tail
from engine.compute.backend import Backend
from engine.compute.kernel import kernel

TAIL_FEATURES, TAIL_FEATURES_WITH_MVA = 7, 9
"""The leading features, which alone fit the quantile of the loss.

An exercise takes MVA to a level, so its tail is a constant less the reserve.
"""
_FEATURES = 16
_PER_YEAR = 10.0  # Brings a year's expected loss, or a reserve, to the order of the others.


@kernel()
def _describe(
    lo: int, hi: int, size: float, per_year: float, totals: Array, guess: Array, out: Array
) -> None:
    for n in range(lo, hi):
        out[0, n], out[1, n] = guess[tail.QUANTILE, n], guess[tail.SHORTFALL, n]
        out[2, n], out[3, n] = guess[tail.DEVIATION, n], _PER_YEAR * guess[tail.EXPECTED, n]
    for n in range(lo, hi):
        out[4, n], out[5, n] = (
            _PER_YEAR * totals[total.SWING, n],
            _PER_YEAR * totals[total.RESERVE, n],
        )
        out[6, n], out[7, n] = _PER_YEAR * totals[total.FUNDING, n], totals[total.SPREAD, n]
    for n in range(lo, hi):
        need, spread = totals[total.NEED_AFTER, n], totals[total.SPREAD, n]
        lifetime = per_year * totals[total.LIFETIME, n]
        anyone = spread + abs(need) + totals[total.RESERVE, n] > 0.0
        out[8, n], out[9, n] = size if anyone else 0.0, need
        out[10, n], out[11, n] = lifetime, max(lifetime, 0.0)
    for n in range(lo, hi):
        uncovered = totals[total.NEED_AFTER, n] - totals[total.RESERVE, n]
        borrowed, spread = uncovered - guess[tail.SHORTFALL, n], 1.5 * totals[total.SPREAD, n]
        out[12, n], out[13, n] = max(uncovered, 0.0), max(borrowed, 0.0)
        out[14, n], out[15, n] = max(borrowed - spread, 0.0), max(borrowed + spread, 0.0)


def describe_book(
    backend: Backend, totals: Array, guess: Array, size: float, years: float
) -> Array:
    """[1, feature, scenario], from [row, scenario]. `years` is the life that the book has left."""
    scenarios = totals.shape[1]
    out = backend.xp.empty((1, _FEATURES, scenarios))
    backend.run(_describe, scenarios, size, 1 / years, totals, guess, out[0])
    return out
