"""When rate options are exercised, and what they are worth before. Bermudans by induction."""

import numpy as np

from engine.arrays import Floats, Ints
from engine.contingent.rates.decisions import FAR, Decisions, ratio
from engine.contingent.rates.state_tables import (
    LIFETIME,
    POINTS,
    STATES,
    STEP,
    Dates,
    european_tables,
    payoff_tables,
    rolled_back,
)
from engine.simulation.grid import AFTER, BEFORE

_WEIGHTS = np.exp(-(STATES**2) / 2)


class Lattice:
    def __init__(self, decisions: Decisions) -> None:
        self.decisions, self.side = decisions, decisions.side
        self.boundary = decisions.break_even.copy()
        """The holder exercises where side x (u - boundary) > 0."""
        bermudan = np.flatnonzero(~decisions.is_european)
        self._worth = np.zeros((bermudan.max(initial=-1) + 1, POINTS))
        for later in range(decisions.later.max() + 1 if len(bermudan) else 0):
            chosen = bermudan[decisions.later[bermudan] == later]
            dates = Dates(chosen, decisions.time[chosen], decisions.variance[chosen])
            taken = payoff_tables(decisions, dates)
            held = self._rolled(dates.only(slice(None), chosen + 1)) if later else 0.0 * taken
            if later:
                self.boundary[chosen] = _best_boundary(taken - held, self.side[chosen])
            beyond = self.side[chosen, None] * (STATES - self.boundary[chosen, None]) > 0
            self._worth[chosen] = np.where(beyond, taken, held)

    def _rolled(self, dates: Dates) -> Floats:
        return rolled_back(self.decisions, dates, self._worth)

    def values(self) -> Floats:
        """[decision]: today's value to the bank of the option that each opens; else zero."""
        decisions = self.decisions
        values = decisions.european_values() * decisions.is_european
        if len(first := np.flatnonzero(decisions.opens & ~decisions.is_european)):
            today = np.zeros(len(first))
            values[first] = self._rolled(Dates(first, today, today))[:, POINTS // 2]
        return decisions.sign * values

    def tables(self, dates: Dates, cells: Floats, tables: Ints) -> Floats:
        """[table, view, point]: the bank's value of options whose next decisions are those given.

        The arguments are as for `european_tables`.
        """
        decisions, out = self.decisions, np.zeros((tables.max(initial=-1) + 1, 3, POINTS))
        if (rows := decisions.is_european[dates.chosen]).any():
            some = dates.only(rows), self.boundary, cells[rows], tables[rows]
            out[: tables[rows].max() + 1] = european_tables(decisions, *some)
        if not rows.all():
            np.add.at(out, tables[~rows], self._bermudan(dates.only(~rows), cells[~rows]))
        return out

    def _bermudan(self, dates: Dates, cells: Floats) -> Floats:
        decisions, chosen = self.decisions, dates.chosen
        last, best = chosen + decisions.later[chosen], np.zeros((len(chosen), POINTS))
        # A decision that falls within a margin period is put off to its end.
        ahead, live = chosen.copy(), np.ones(len(chosen), bool)
        while (passed := live & (decisions.time[np.minimum(ahead, last)] < dates.now)).any():
            taken = payoff_tables(decisions, dates.only(passed, ahead[passed]))
            best[passed] = np.maximum(best[passed], taken)
            ahead += passed
            live = ahead <= last
        best[live] = np.maximum(best[live], self._rolled(dates.only(live, ahead[live])))

        out = np.repeat((decisions.sign[chosen, None] * best)[:, None], 3, axis=1)
        midlife = (decisions.time[chosen] + decisions.ends[last]) / 2
        out[:, LIFETIME] *= (midlife - cells[:, 0])[:, None]
        if (soon := decisions.time[chosen] < cells.sum(axis=1)).any():
            some = dates.only(soon), self.boundary, cells[soon], np.arange(soon.sum())
            exercised = european_tables(decisions, *some)
            out[soon, AFTER] -= exercised[:, BEFORE] - exercised[:, AFTER]  # Paid within the cell.
        return out


def _best_boundary(gain: Floats, side: Floats) -> Floats:
    """Where exercise should begin, given what it gains over holding on at each point."""
    gain, rows = np.where(side[:, None] > 0, gain, gain[:, ::-1]), np.arange(len(gain))
    beyond = np.cumsum((gain * _WEIGHTS)[:, ::-1], axis=1)[:, ::-1]
    first = beyond.argmax(axis=1)
    below, above = gain[rows, first - 1], gain[rows, first]
    boundary = STATES[first] - STEP * np.clip(ratio(above, above - below), 0, 1)
    return side * np.where(beyond[rows, first] <= 0, FAR, np.where(first == 0, -FAR, boundary))
