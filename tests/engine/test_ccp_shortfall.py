from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog
from scipy.stats import norm

from engine.ccp.shortfall import piecewise, quadratic
from engine.ccp.shortfall.allocation import Criterion, allocate
from engine.ccp.shortfall.laws import Shock, gaussian, scenarios
from engine.errors import Refusal

LOSSES = ["quadratic", "l1", "l2", "exponential"]
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]
# Armenti (2017), tables 4.1 and 4.2, recomputed: alpha, rho, m1 of two, m1 and m3 of three.
REFERENCES = [
    *((0, rho, -0.1731, -0.1657, -0.1198) for rho in (-0.9, 0.5)),
    (1, -0.9, -0.1675, -0.1891, 0.0961),
    (1, -0.5, -0.1428, -0.1351, 0.0170),
    (1, 0, -0.1035, -0.0765, -0.0594),
    (1, 0.5, -0.0566, -0.0200, -0.1253),
    (1, 0.9, -0.0127, 0.0259, -0.1734),
]


def solved(law, alpha=1.0, **criterion):
    found = allocate(law, Criterion(alpha=alpha, **criterion))
    assert found.converged
    return found


def two(rho):
    return np.array([[1, rho], [rho, 1]])


def three(rho):
    return np.array([[0.5, rho / 2, 0], [rho / 2, 0.5, 0], [0, 0, 0.6]])


def centred(covariance):
    return gaussian(np.zeros(len(covariance)), covariance)


def drawn(covariance, count):
    return np.random.default_rng(1).multivariate_normal(
        np.zeros(len(covariance)), covariance, count
    )


def defaults(seed, count=60):
    """Mostly zeros, with a gain here and there, and uneven weights."""
    rng = np.random.default_rng(seed)
    hit = (rng.random((count, 4)) < [0.1, 0.2, 0.3, 0.5]) | (rng.random((count, 1)) < 0.05)
    return scenarios(hit * rng.normal(3, 3, (count, 4)), rng.random(count))


def expected_loss(law, amounts, loss, alpha=1.0):
    """Straight from the definitions."""
    x = (law.losses - amounts).T
    pairs, plus = list(combinations(range(len(x)), 2)), np.maximum(x, 0)
    if loss == "quadratic":
        joint = sum(plus[j] * plus[k] for j, k in pairs)
        return law.weights @ (x.sum(0) + (plus**2).sum(0) / 2 + alpha * joint - 1)
    if loss == "exponential":
        total = np.exp(2 * x).sum(0) / 2 + alpha * sum(np.exp(x[j] + x[k]) for j, k in pairs)
        return law.weights @ total / (len(x) / 2 + alpha * len(pairs)) - 1
    terms = [*x, *(x[j] + x[k] for j, k in pairs if loss == "l2")]
    return law.weights @ sum(np.maximum(y, 0) - np.maximum(-y, 0) / 2 for y in terms)


@pytest.mark.parametrize(("alpha", "rho", "pair", "first", "third"), REFERENCES)
def test_the_gaussian_references(alpha, rho, pair, first, third):
    assert_allclose(solved(centred(two(rho)), alpha=alpha).amounts, pair, rtol=0, atol=1e-3)
    found = solved(centred(three(rho)), alpha=alpha)
    assert_allclose(found.amounts, [first, first, third], rtol=0, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "rho", "pair", "first", "third"), REFERENCES)
def test_the_references_on_scenarios(alpha, rho, pair, first, third):
    for covariance, wanted in ((two(rho), pair), (three(rho), [first, first, third])):
        found = solved(scenarios(drawn(covariance, 2_000_000)), alpha=alpha)
        assert_allclose(found.amounts, wanted, rtol=0, atol=4e-3)


@pytest.mark.parametrize(
    ("alpha", "rho", "a", "b"), [(0, 0.5, 1, 2), (1, -0.7, 0.5, 1), (3, 1, 1, 1), (1, 0.9, 40, 41)]
)
def test_the_exponential_closed_form(alpha, rho, a, b):
    found = solved(centred(two(rho) * np.outer([a, b], [a, b])), loss="exponential", alpha=alpha)
    joint = np.log((1 + alpha * np.exp(rho * a * b - (a * a + b * b) / 2)) / (1 + alpha)) / 2
    assert_allclose(found.amounts, [a * a + joint, b * b + joint], rtol=0, atol=1e-9)


def test_l1_puts_gaussian_members_at_one_quantile():
    score = brentq(lambda z: norm.pdf(z) - z * norm.sf(z) - z, 0, 1)
    found = solved(centred(three(0.3)), loss="l1")
    assert_allclose(found.amounts, score * np.sqrt([0.5, 0.5, 0.6]), atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.slow
def test_scenarios_approach_their_gaussian_law(loss):
    covariance = three(0.6) / 2
    exact = solved(centred(covariance), loss=loss).amounts
    assert_allclose(
        solved(scenarios(drawn(covariance, 50_000)), loss=loss).amounts, exact, atol=0.01
    )


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("loss", ["l1", "l2"])
@pytest.mark.parametrize("seed", SEEDS)
def test_piecewise_losses_match_a_programme_with_every_scenario(seed, loss, nonnegative):
    law, own = defaults(seed), np.eye(4)
    law = scenarios(law.losses - [0.5, 0, 0, 0], law.weights)
    terms = np.array([*own, *(a + b for a, b in combinations(own, 2) if loss == "l2")])
    y, amounts = (law.losses @ terms.T).ravel(), np.tile(terms, (len(law.weights), 1))
    # Each unknown after the amounts is the larger of y and y/2.
    rows = [np.c_[-amounts * slope, -np.eye(len(y))] for slope in (1, 0.5)]
    budget = np.r_[np.zeros(4), np.repeat(law.weights, len(terms))]
    bounds = [(0 if nonnegative else None, None)] * 4 + [(None, None)] * len(y)
    cost = np.r_[np.ones(4), np.zeros(len(y))]
    best = linprog(cost, np.vstack([*rows, budget]), np.r_[-y, -y / 2, 0], bounds=bounds)
    found = solved(law, loss=loss, nonnegative=nonnegative)
    assert found.total == pytest.approx(best.fun, abs=1e-7)
    assert_allclose(found.amounts, best.x[:4], atol=1e-6 + found.leeway.max())


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("loss", "alpha"), [("quadratic", 0.4), *((loss, 1) for loss in LOSSES)])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_split_is_just_acceptable_and_no_transfer_improves_it(seed, loss, alpha, nonnegative):
    law = defaults(seed)
    amounts = solved(law, loss=loss, alpha=alpha, nonnegative=nonnegative).amounts
    assert expected_loss(law, amounts, loss, alpha) == pytest.approx(0, abs=1e-8)
    assert amounts.min() >= 0 or not nonnegative
    for j, k in combinations(np.eye(4), 2):
        for other in (amounts + size * (j - k) for size in (-0.1, -1e-4, 1e-4, 0.1)):
            if other.min() >= 0 or not nonnegative:
                assert expected_loss(law, other, loss, alpha) > -1e-9


@pytest.mark.parametrize("loss", ["quadratic", "exponential"])
def test_a_member_held_at_zero_leaves_the_other_as_if_alone(loss):
    """Its loss is so far below zero that only its mean counts."""
    found = solved(gaussian([3, -40], np.diag([1, 0.01])), loss=loss, alpha=0, nonnegative=True)
    assert found.amounts[1] == 0
    assert found.amounts[0] == pytest.approx(0 if loss == "quadratic" else 4 - np.log(2) / 2)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.slow
def test_constants_pass_into_the_amounts(loss):
    law, constants = defaults(4), np.array([1000, -2, 0, 0.5])
    moved = solved(scenarios(law.losses + constants, law.weights), loss=loss)
    assert_allclose(moved.amounts, solved(law, loss=loss).amounts + constants, atol=1e-6)
    moved = solved(gaussian(constants[:3], three(0.5)), loss=loss)
    before = solved(centred(three(0.5)), loss=loss)
    assert_allclose(moved.amounts, before.amounts + constants[:3], atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
def test_piecewise_losses_scale_and_the_others_do_with_their_unit(loss):
    law, unit = defaults(5), 1 if loss in ("l1", "l2") else 1e7
    larger = solved(scenarios(law.losses * 1e7, law.weights), loss=loss, unit=unit)
    assert_allclose(larger.amounts / 1e7, solved(law, loss=loss).amounts, atol=1e-7)


@pytest.mark.parametrize(
    ("loss", "alpha", "is_blind"),
    [
        ("quadratic", 0, True),
        ("exponential", 0, True),
        ("l1", 1, True),
        ("quadratic", 1, False),
        ("l2", 1, False),
    ],
)
def test_only_a_separable_loss_is_blind_to_dependence(loss, alpha, is_blind):
    losses = drawn(three(0), 300)
    apart, together = (
        solved(scenarios(own), loss=loss, alpha=alpha) for own in (losses, np.sort(losses, axis=0))
    )
    assert np.allclose(apart.amounts, together.amounts, atol=1e-7) == is_blind


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_sensitivity_is_the_slope_of_the_total(loss, nonnegative):
    law, criterion = defaults(6), {"loss": loss, "nonnegative": nonnegative, "unit": 2}
    shock = law.losses * np.random.default_rng(1).normal(size=law.losses.shape) + [1, 0, 2, 0]
    up, down = (
        solved(scenarios(law.losses + step * shock, law.weights), **criterion).total
        for step in (1e-4, -1e-4)
    )
    found = solved(law, **criterion)
    slope = found.sensitivity(Shock(shock)).sum()
    # Scenarios that tie can put a kink here, so the two sides may differ.
    assert (found.total - down) / 1e-4 - 1e-5 <= slope <= (up - found.total) / 1e-4 + 1e-5


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.slow
def test_the_sensitivity_to_a_gaussian_shock(loss):
    mean, cross = np.array([0.3, 0, -1]), np.array([[0.2, 0.5, 0], [0, 0, 0], [0.4, -0.1, 0.3]])
    up, down = (
        solved(
            gaussian(step * mean, three(0.5) + step * (cross + cross.T)), loss=loss, unit=2
        ).total
        for step in (1e-3, -1e-3)
    )
    found = solved(centred(three(0.5)), loss=loss, unit=2)
    assert found.sensitivity(Shock(mean, cross)).sum() == pytest.approx(
        (up - down) / 2e-3, abs=1e-5
    )


def test_shares_are_the_amounts_over_their_total():
    found = solved(centred(np.diag([1.0, 9.0])), loss="l1")
    assert_allclose(found.shares(), [0.25, 0.75], atol=1e-5)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_total_that_is_not_positive_has_no_shares(nonnegative):
    with pytest.raises(Refusal, match="only a positive one has shares"):
        solved(centred(two(0)), nonnegative=nonnegative).shares()


def test_a_loss_that_sees_only_the_sum_leaves_the_split_undetermined():
    """Both lose 10 at once or nothing, so E ℓ = 10 − R + (20 − R)²/4 − 1 for any split of R."""
    found = solved(scenarios([[10, 10], [0, 0]]))
    total = 22 - np.sqrt(48)
    assert_allclose(found.amounts, total / 2)
    assert_allclose(found.leeway, 20 - total)
    sure = solved(gaussian([5, 7], two(0) * 1e-6))
    for undetermined in (found, sure):
        with pytest.raises(Refusal, match="split is undetermined"):
            undetermined.shares()


def test_l1_is_flat_between_two_scenarios():
    """E ℓ = (9 − R)/2 + (18 − R)/4, and each amount may be anywhere between its two losses."""
    found = solved(scenarios([[12, 0], [0, 6]]), loss="l1")
    assert_allclose(found.amounts, [9, 3])
    assert_allclose(found.leeway, [6, 6])
    assert "undetermined" in found.why_no_shares.cause


@pytest.mark.parametrize("loss", ["quadratic", "l1", "l2"])
def test_a_solver_that_is_cut_short_says_so(monkeypatch, loss):
    monkeypatch.setattr(piecewise, "MOST_ROUNDS", 2)
    monkeypatch.setattr(quadratic, "MOST_SWEEPS", 2)
    with pytest.raises(Refusal, match="did not converge"):
        allocate(defaults(1), Criterion(loss=loss)).shares()


def test_a_leap_that_only_undoes_the_sweep_ends_the_search(monkeypatch):
    """With many members, rounding can set the two steps a hair apart. Here that is put in."""
    leap, exact = quadratic._Sweeps._leap, solved(defaults(1), alpha=0).amounts

    def rounded(sweeps, pressure, before):
        leap(sweeps, pressure, before)
        sweeps.amounts *= 1 + 1e-11

    monkeypatch.setattr(quadratic._Sweeps, "_leap", rounded)
    monkeypatch.setattr(quadratic, "MOST_SWEEPS", 300)
    assert_allclose(solved(defaults(1), alpha=0).amounts, exact, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("nonnegative", [False, True])
def test_many_members_with_heavy_tails(nonnegative):
    rng = np.random.default_rng(0)
    moves = 4 * rng.standard_t(6, (5000, 1)) + rng.standard_t(6, (5000, 74))
    law = scenarios(moves * np.exp(rng.normal(size=74)))
    amounts = solved(law, nonnegative=nonnegative).amounts
    assert expected_loss(law, amounts, "quadratic") == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: scenarios([[1, np.nan]]), "not a number"),
        (lambda: scenarios([[1], [2]], [0, 0]), "cannot be scaled"),
        (lambda: scenarios([[1], [2]], [1]), "1 weights for 2"),
        (lambda: centred(two(1.1)), "No losses can have"),
        (lambda: centred(np.diag([1, 0])), "not positive"),
        (lambda: solved(defaults(1)).sensitivity(Shock(np.ones(3))), "does not fit"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(Refusal, match=cause):
        make()
