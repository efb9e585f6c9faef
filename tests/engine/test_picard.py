import math

import pytest

from engine.capital import population, sweep
from engine.compute.backend import Cpu
from engine.gathering import gather_afresh
from engine.learning.choice import with_learner
from engine.validation import picard
from engine.validation.fitted import Fitted
from engine.validation.picard_iteration import iterate
from engine.validation.verdict import failures, judge
from tests.engine import lattice
from tests.engine.books import book, forward, mixed_book, netting_set


def funded(**model):
    """Capital funds much of the need, so that the equations are tightly coupled."""
    sets = (netting_set(name, forward(10e6, 6e6, 1095)) for name in "ABC")
    return book(*sets, hazards={"BANK": 0.08}, **{"paths": 256, "steps_per_year": 2} | model)


def results(section):
    return {judge(line, len(section.lines)).result for line in section.lines}


@pytest.mark.parametrize("learner", ["regression", "constant"])
def test_the_iteration_ends_at_the_booked_figures(learner):
    fitted = Fitted(with_learner(funded(), learner))
    section, booked = picard.picard_section(fitted), fitted.valuation
    first, *_, last, _ = section.tables[0].rows
    assert results(section) == {"pass"}
    assert first[1:4] == pytest.approx([booked.fva_rc_only, 0, 0], rel=1e-6)
    assert first[1] > 1.2 * booked.fva
    assert last[1:4] == pytest.approx([booked.fva, booked.ec, booked.kva], rel=1e-4)


@pytest.mark.slow
def test_it_converges_with_random_spreads_and_on_fewer_paths_than_the_book_has(monkeypatch):
    monkeypatch.setattr(picard, "MOST_PATHS", 512)
    section = picard.picard_section(Fitted(mixed_book(paths=1024)))
    gaps = [row[-1] for row in section.tables[0].rows[:-1]]
    assert results(section) == {"pass"}
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[3]
    assert "512 paths" in section.notes[0]


@pytest.mark.slow
def test_the_iterates_start_at_a_closed_form_and_end_at_the_lattice():
    sets = (netting_set(name, forward(1e6 / 0.9, 1e-6, 1095)) for name in "ABC")
    terms = {"zero_rates": (0, 0), "fx_volatility": 0, "paths": 4096, "default_draws": 8}
    fitted = Fitted(book(*sets, hazards=dict.fromkeys("ABC", 0.03), **terms))
    found = iterate(gather_afresh(fitted.run), 3, fitted.report).means[:, :, 0]
    # The need less CVA is linear: each client owes 0.4 + 0.6 exp(-0.03 (3 - t)) while it lives.
    spread, decay = 0.012, lambda rate: -math.expm1(-3 * rate) / rate
    first = 3e6 * spread * (0.4 * decay(0.03 + spread) + 0.6 * math.exp(-0.09) * decay(spread))
    exact = lattice.solve(
        clients=3, owed=1e6, years=3, hazard=0.03, recovery=0.4, spread=spread, hurdle=0.1,
        level=0.975,
    )  # fmt: skip
    assert found[0, 0] == pytest.approx(first, rel=0.002)
    assert found[-1] == pytest.approx([exact["fva"], exact["ec"], exact["kva"]], rel=0.02)


def _hurdle_too_high(kernel, arguments):
    if kernel is sweep._step:
        arguments[0] *= 1.01


def _no_funding_from_reserves(kernel, arguments):
    if kernel is sweep._step:
        totals = arguments[4] = arguments[4].copy()
        totals[population.RESERVE] = 0


def _loss_without_fva(kernel, arguments):
    if kernel is sweep._mark:
        arguments[1] = 0 * arguments[1]


@pytest.mark.parametrize(
    ("fault", "figure"),
    [(_hurdle_too_high, "KVA"), (_no_funding_from_reserves, "FVA"), (_loss_without_fva, "EC")],
)
def test_a_wrong_sweep_fails(monkeypatch, fault, figure):
    sound = Cpu.run

    def faulty(self, kernel, count, *arguments, **work):
        arguments = list(arguments)
        fault(kernel, arguments)
        sound(self, kernel, count, *arguments, **work)

    monkeypatch.setattr(Cpu, "run", faulty)
    failed = {line.name for line in failures(picard.picard_section(Fitted(funded())).lines)}
    assert f"{figure}: gap over all scenarios and dates" in failed
    assert f"{figure} by iteration and by the sweep" in failed


def test_an_iteration_that_has_not_settled_vouches_for_nothing(monkeypatch):
    monkeypatch.setattr(picard, "_ITERATIONS", 1)
    assert results(picard.picard_section(Fitted(funded()))) == {"inconclusive"}
