import numpy as np
import pytest

from engine.clearing import losses
from engine.clearing.waterfall import fund_size, pro_rata, waterfall
from engine.compute.backend import cpu


def test_a_joint_default_by_hand():
    """The first owes 100 against 60 + 10. The second is owed 20, which nets against nothing."""
    got = waterfall([100, -20, 500, 0], [60, 40, 9, 9], [10, 10, 5, 15], [1, 1, 0, 0], equity=6)
    assert got.margin.tolist() == [60, 0, 0, 0]
    assert got.contribution.tolist() == [10, 0, 0, 0]
    assert got.equity == 6
    assert got.refills.tolist() == [0, 0, 6, 18]


@pytest.mark.parametrize(
    ("exposures", "cover_two", "emir"),
    [([4, 10, 3, 1], 14, 10), ([4, 5, 3, 1], 9, 7), ([7], 7, 7), ([], 0, 0)],
)
def test_the_fund_covers_the_largest_exposures(exposures, cover_two, emir):
    assert (fund_size(exposures), fund_size(exposures, "emir")) == (cover_two, emir)


@pytest.mark.parametrize("seed", range(5))
def test_each_layer_is_used_only_once_those_before_it_are_spent(seed):
    rng = np.random.default_rng(seed)
    shape = 500, rng.integers(1, 9)
    owed, equity = rng.normal(0, 3, shape), rng.exponential(size=500)
    margins, parts = rng.exponential(size=(2, *shape)) * (rng.random((2, *shape)) < 0.8)
    gone = rng.random(shape) < 0.4
    got = waterfall(owed, margins, parts, gone, equity)
    debt = owed.clip(0) * gone
    assert (got.margin + got.contribution + got.refills).sum(1) + got.equity == pytest.approx(
        debt.sum(1)
    )
    assert min(layer.min() for layer in got) >= 0
    assert not got.refills[gone].any()
    assert not (got.margin + got.contribution)[~gone].any()
    assert (got.margin == margins)[got.contribution > 0].all()
    refilled = got.refills.any(axis=1)
    assert (got.equity == equity)[refilled].all()
    in_fund = parts * ~gone
    assert got.refills * in_fund.sum(1)[:, None] == pytest.approx(
        in_fund * got.refills.sum(1)[:, None]
    )
    safer = waterfall(owed, margins + 0.5, parts, gone, equity)
    assert (safer.refills <= got.refills + 1e-12).all()


@pytest.mark.parametrize("sizing", ["cover_two", "emir"])
def test_the_kernel_gives_the_banks_refill_of_the_plain_waterfall(sizing):
    """One shock strikes three of five members, any of whom may be gone already."""
    rng, paths, cell = np.random.default_rng(3), 700, 5
    terms, deviation = rng.random((2, 7, 2)), rng.exponential(size=(2, 7, paths))
    owed = (3 * deviation * rng.normal(size=deviation.shape)).astype(np.float32)
    equity, odds = rng.random((2, paths)), np.full((2, 1, paths), 0.25)
    gone = np.where(rng.random((1, 7, paths)) < 0.2, 2, cell).astype(np.int32)
    gone[:, :2] = 99
    fired = np.full((1, 1, paths), cell, np.int32)
    amounts, guides = np.empty((2, 1, 4, paths)), np.empty((1, 1, 4, paths))
    rules, struck = (float(sizing == "emir"), 0.05), (np.array([0, 3]), np.array([2, 4, 5]))
    inputs = (
        terms,
        np.ones((1, 3, 6)),
        deviation,
        owed,
        equity,
        struck,
        (-1, 0.0),
        odds,
        fired,
        gone,
    )
    work = losses.ACCOUNT_ROWS + 21
    cpu().run(losses.run_waterfall, paths, cell, rules, *inputs, amounts, guides, work=work)

    def by_member(by_account):
        return np.column_stack([by_account[:2].sum(axis=0), *by_account[2:]])

    live = gone[0] >= cell
    margins, exposures = (by_member(terms[0, :, k, None] * deviation[0] * live) for k in (0, 1))
    parts = pro_rata(fund_size(exposures, sizing), margins)
    hit = by_member(live * np.isin(np.arange(7), struck[1])[:, None]) > 0
    layer = equity[0] + 0.05 * exposures.sum(axis=1)
    refill = waterfall(by_member(owed[0]), margins, parts, hit, layer).refills[:, 0]
    assert (refill > 0).sum() > 100
    assert amounts[0, 0, losses.CONTRIBUTION] == pytest.approx(parts[:, 0])
    assert amounts[0, 0, losses.DRAWN] == pytest.approx(refill)
    assert amounts[0, 0, losses.EXPECTED] == pytest.approx(0.25 * refill)
    assert not amounts[1, 0, losses.DRAWN].any()
