"""`xva ccp fund`, `margin-funding` and `cheapest`, from files that a user could write."""

import csv
import math
from pathlib import Path
from statistics import NormalDist, fmean, stdev

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

NORMAL = NormalDist()
approx = pytest.approx
BY_MARGIN = "--allocation", "initial_margin"
DECREMENTAL = "--allocation", "decremental_capital"

# The one period that is not yet fixed is fixed in half a year, and only A can default.
PAIR = """
hurdle_rate = 0.08
days_per_year = 365
market = { zero_rate = 0.03, volatility = 0.4 }
swap = { maturity = "1Y", frequency = "6M", leg_value = 1000 }
rules = { im_level = 0.6, margin_period_days = 9, recovery = 0.2 }
fund = { es_level = 0.99 }

[members]
A = { position = -2, hazard_rate = 0.3, recovery = 0.3 }
B = { position = 2, hazard_rate = 0 }
"""
AT_RISK = 2 * 1000 / (1 + math.exp(0.03 / 2))
WIDTH = 0.4 * math.sqrt(10 / 365)

FOUR = """
hurdle_rate = 0.12
market = { zero_rate = 0.04, volatility = 0.3, drift = 0.05 }
swap = { maturity = "2Y", frequency = "6M" }
rules = { im_level = 0.8, margin_period_days = 10 }
fund = { es_level = 0.975, lender_recovery = 0.1 }

[members]
North = { position = 2, hazard_rate = 0.1 }
South = { position = -5, hazard_rates = { 1Y = 0.08, 2Y = 0.3 } }
West = { position = 3, hazard_rate = 0.2, recovery = 0.3 }
East = { position = 0, hazard_rate = 0.15 }

[[common_shocks]]
names = ["North", "South", "West"]
hazard_rate = 0.05
"""


@pytest.fixture
def ccp(xva, write):
    def run(command, text, *options, code=0):
        file = write("house.toml", text)
        return xva("ccp", command, file, *options, "--json", code=code).json()

    return run


@pytest.fixture
def nine(xva):
    return xva("ccp", "example").stdout


def column(members, key):
    return [own[key] for own in members.values()]


def mean_over_gap(payoff, side):
    """Of a function of the gap and the margin, both as shares of what is at risk."""

    def gap(score):
        return -side * math.expm1(WIDTH * score - WIDTH**2 / 2)

    edge = -side * NORMAL.inv_cdf(0.6)
    kinks = [edge, WIDTH / 2]
    return quad(lambda z: payoff(gap(z), gap(edge)) * NORMAL.pdf(z), -9, 9, points=kinks)[0]


def pair(side, hazard=0.3):
    text = PAIR.replace("position = 2", f"position =  {-2 * side}")
    return text.replace("= -2, hazard_rate = 0.3", f"= {2 * side}, hazard_rate = {hazard}")


def pair_cva(side, hazard=0.3):
    beyond = mean_over_gap(lambda gap, margin: max(gap - margin, 0), side)
    return 0.8 * AT_RISK * -math.expm1(-hazard / 2) * beyond


def test_margin_funding_meets_the_reference_values(ccp, nine):
    found = ccp("margin-funding", nine)
    total, members = found["total"], found["members"]
    sums = [total[key] for key in ("cva", "mva_unsecured", "mva_lender")]
    assert sums == approx([102.81, 808.79, 249.55], rel=0.001)
    assert sums == approx([102.23, 804.25, 248.28], rel=0.01)
    assert total["initial_margin"] == approx(12674.60, rel=1e-4)
    cva = 3.46, 0.74, 2.06, 0.50, 3.78, 0.70, 18.11, 25.12, 48.34
    mva = 26.74, 6.11, 17.06, 3.86, 31.28, 5.39, 150.00, 194.35, 373.99
    assert column(members, "cva") == approx(cva, rel=0.002, abs=0.01)
    assert column(members, "mva_unsecured") == approx(mva, rel=0.002, abs=0.01)
    no_recovery = ccp(
        "margin-funding", nine.replace("lender_recovery = 0.4", "lender_recovery = 0")
    )
    assert no_recovery["total"]["mva_lender"] == approx(415.92, rel=0.001)


@pytest.mark.parametrize(
    ("seed", "paths"),
    [(1, 20_000), *(pytest.param(n, 100_000, marks=pytest.mark.slow) for n in range(1, 8))],
)
def test_the_fund_meets_the_reference_values(ccp, nine, seed, paths):
    found = ccp("fund", nine, "--paths", paths, "--seed", seed, *DECREMENTAL)
    capital = dict(zip(found["profiles"]["years"], found["profiles"]["ec"], strict=True))
    assert list(capital) == [n / 2 for n in range(10)]
    assert found["sizings"]["ec"]["fund"] == capital[0] == approx(2261, rel=0.06)
    assert capital[0] == approx(2351, rel=0.1)
    assert [capital[t] for t in (1, 2, 3)] == approx([1811, 1336, 789], rel=0.07)
    assert found["sizings"]["ec"]["kva"] == approx(487, rel=0.03)
    assert found["sizings"]["ec"]["kva"] == approx(509, rel=0.08)
    shares = 0.039, 0.004, 0.010, 0.003, 0.025, 0.007, 0.188, 0.247, 0.478
    assert column(found["allocations"]["decremental_capital"], "share") == approx(shares, abs=0.05)


@pytest.mark.parametrize("side", [1, -1])
def test_margin_costs_against_quadrature(ccp, side):
    own = ccp("margin-funding", pair(side))["members"]["A"]
    exposed = AT_RISK * -math.expm1(-0.3 / 2)
    margin = mean_over_gap(lambda gap, margin: margin, side)
    consumed = mean_over_gap(lambda gap, margin: min(max(gap, 0), margin), side)
    assert own["initial_margin"] == approx(AT_RISK * margin)
    assert own["cva"] == approx(pair_cva(side))
    assert own["mva_unsecured"] == approx(0.7 * exposed * margin)
    assert own["mva_lender"] == approx(0.7 * exposed * consumed)


@pytest.mark.parametrize("side", [1, -1])
def test_a_rare_default_fills_only_part_of_the_tail(ccp, side):
    """All its losses are then in the tail, so EC is CVA / 1% less the CVA that is released."""
    found = ccp("fund", pair(side, 0.001), "--paths", 40_000)
    capital, errors = 99 * pair_cva(side, 0.001), found["sizings"]["ec"]["standard_errors"]
    assert errors["fund"] < 0.01 * capital
    assert found["sizings"]["ec"]["fund"] == approx(capital, abs=4 * errors["fund"])
    cost = 0.08 * -math.expm1(-0.11 / 2) / 0.11
    assert found["sizings"]["ec"]["kva"] == approx(cost * found["sizings"]["ec"]["fund"])
    for way in "decremental_capital", "decremental_kva", "shortfall":
        assert column(found["allocations"][way], "share") == approx([1, 0])


@pytest.mark.parametrize("side", [1, -1])
def test_capital_against_quadrature(ccp, side):
    """Given the time of default and the gap, the loss beyond a level is a call on the index."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times, odds = (nodes[:, None] + 1) / 4, weights / 4 * 0.3 * np.exp(-0.3 * (nodes + 1) / 4)
    edge = -side * NORMAL.inv_cdf(0.6)
    scores = edge - side * 4 * (nodes + 1)
    moves = np.exp(WIDTH * np.r_[edge, scores] - WIDTH**2 / 2)
    sizes, spread = 0.8 * AT_RISK * side * (moves[0] - moves[1:]), 0.4 * np.sqrt(times)
    density = 4 * weights * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)

    def shortfall(level):
        upper = np.log(sizes / level) / spread + spread / 2
        return level + odds @ (sizes * ndtr(upper) - level * ndtr(upper - spread)) @ density / 0.01

    expected = minimize_scalar(shortfall, bounds=(1, 1000)).fun - pair_cva(side)
    fund = ccp("fund", pair(side), "--paths", 60_000, *BY_MARGIN)["sizings"]["ec"]
    error = fund["standard_errors"]["fund"]
    assert error < 0.005 * expected
    assert fund["fund"] == approx(expected, abs=4 * error)


def test_regulatory_sizes_by_hand(ccp):
    """With no rates, 1Y6M has a third of a leg at risk after six months, and two thirds before."""
    text = PAIR.replace("0.03", "0").replace('"1Y"', '"18M"').split("[members]")[0] + (
        "[members]\n"
        "A = { position = -4, hazard_rate = 0.5 }\n"
        "B = { position = -3, hazard_rate = 0 }\n"
        "C = { position = 3.5, hazard_rate = 0 }\n"
        "D = { position = 3.5, hazard_rate = 0 }\n"
    )
    long, short = (1400 * mean_over_gap(lambda g, m: max(g - m, 0), side) for side in (1, -1))
    sizes = ccp("fund", text, "--paths", 20_000, *BY_MARGIN)["profiles"]
    assert sizes["years"] == [0, 0.5]
    assert sizes["cover_two"][0] == approx(2 / 3 * (4 * short + 3.5 * long))
    assert sizes["emir"][0] == approx(2 / 3 * 7 * long)
    alive = math.exp(-0.25)
    cover_two = alive * (4 * short + 3.5 * long) + (1 - alive) * 7 * long
    emir = alive * 7 * long + (1 - alive) * (3.5 * long + 3 * short)
    for key, size in ("cover_two", cover_two), ("emir", emir):
        assert sizes[key][1] == approx(size / 3, abs=4 * sizes["standard_errors"][key][1])


@pytest.mark.parametrize("funding", ["unsecured", "lender"])
def test_a_deal_costs_the_difference_of_two_separate_runs(ccp, funding):
    def costs(text):
        total = ccp("margin-funding", text)["total"]
        kva = ccp("fund", text, "--paths", 4000, *BY_MARGIN)["sizings"]["ec"]["kva"]
        return np.array([total["cva"], total[f"mva_{funding}"], kva])

    deal = "--units", -2.5, "--other-side", "South", "--funding", funding
    found, before = ccp("cheapest", FOUR, *deal, "--paths", 4000), costs(FOUR)
    ftps = {}
    for own in found["ranking"]:
        name, held = own["member"], f"{own['member']} = {{ position = "
        after = FOUR.replace(f"{held}{own['position']:g}", f"{held}{own['position'] - 2.5}")
        change = costs(after.replace("position = -5", "position = -2.5")) - before
        assert [own["cva"], own["mva"], own["kva"]] == approx(change)
        ftps[name] = change.sum()
        assert own["ftp"] == approx(ftps[name])
        assert own["above_cheapest"] == approx(ftps[name] - min(ftps.values()))
    assert list(ftps) == sorted(ftps, key=ftps.get) == ["West", "North", "East"]
    assert (found["cheapest"], found["too_close_to_call"]) == ("West", [])


def test_twins_are_too_close_to_call(ccp):
    twins = FOUR + "".join(f"[members.{n}]\nposition = 0\nhazard_rate = 0.01\n" for n in "XY")
    found = ccp("cheapest", twins, "--units", 1, "--other-side", "South", "--paths", 4000)
    assert {found["cheapest"], *found["too_close_to_call"]} == {"X", "Y"}


@pytest.mark.slow
def test_errors_are_the_spread_over_seeds(ccp):
    found = []
    for seed in range(40):
        options = "--paths", 10_000, "--seed", seed
        fund = ccp("fund", FOUR, *options)
        best = ccp("cheapest", FOUR, "--units", 1, "--other-side", "East", *options)["ranking"]
        figures = [(fund["sizings"]["ec"], key) for key in ("fund", "kva")]
        figures += [(own["West"], "share") for own in list(fund["allocations"].values())[1:]]
        figures += [(best[0], "ftp"), (best[1], "above_cheapest")]
        found.append([(own[key], own["standard_errors"][key]) for own, key in figures])
    for runs in zip(*found, strict=True):
        values, errors = zip(*runs, strict=True)
        assert 0.65 < stdev(values) / fmean(errors) < 1.4


def test_results_repeat_for_a_seed(ccp):
    first, again, other = (ccp("fund", FOUR, "--paths", 2000, "--seed", n) for n in (5, 5, 6))
    assert first == again
    assert first["sizings"] != other["sizings"]
    for own in first["allocations"].values():
        assert sum(column(own, "default_fund")) == approx(first["sizings"]["ec"]["fund"])
        assert own["East"]["share"] == 0


def test_a_negative_share_is_shown(ccp, xva):
    """B defaults only with A, on the other side. In the tail it loses nothing, and frees CVA."""
    text = PAIR.replace("position = 2, hazard_rate = 0", "position = 0.1, hazard_rate = 0.3") + (
        "C = { position = 1.9, hazard_rate = 0 }\n"
        '[[common_shocks]]\nnames = ["A", "B"]\nhazard_rate = 0.3\n'
    )
    alone = ccp("fund", pair(1), "--paths", 5000, *BY_MARGIN)["sizings"]["ec"]["fund"] / 20
    found = ccp("fund", text, "--paths", 5000, *DECREMENTAL)
    shares = found["allocations"]["decremental_capital"]
    assert shares["A"]["share"] > 1
    of_a, of_b = found["sizings"]["ec"]["fund"] - alone, -pair_cva(1) / 20
    assert shares["B"]["share"] == approx(of_b / (of_a + of_b), rel=0.01)
    printed = xva("ccp", "fund", "house.toml", "--paths", 5000, *DECREMENTAL).stdout
    assert "Decremental capital gives a negative share to B." in printed


def test_weights_that_cannot_be_normalised_are_refused_by_name(ccp):
    riskless = pair(1, hazard=0)
    (problem,) = ccp("fund", riskless, "--paths", 1000, *BY_MARGIN, *DECREMENTAL, code=1)[
        "problems"
    ]
    assert problem["cause"].startswith("The weights of decremental_capital cannot be normalised.")
    assert len(ccp("fund", pair(0), "--paths", 1000, code=1)["problems"]) == 4
    (flat,) = ccp("fund", pair(0), "--paths", 1000, *BY_MARGIN, code=1)["problems"]
    assert "initial_margin cannot be normalised. They sum to 0," in flat["cause"]


def test_an_allocation_that_was_not_asked_for_does_not_stop_the_rest(ccp, xva):
    found = ccp("fund", pair(1, hazard=0), "--paths", 1000)
    assert found["sizings"]["ec"]["fund"] == 0
    assert list(found["allocations"]) == ["initial_margin"]
    assert list(found["allocations_refused"]) == [
        "decremental_capital",
        "decremental_kva",
        "shortfall",
    ]
    printed = xva("ccp", "fund", "house.toml", "--paths", 1000).stdout
    assert "The weights of shortfall cannot be normalised." in printed


@pytest.mark.parametrize(
    ("hazards", "flags"),
    [((0.0001, 0.0002), [True, True, False]), ((1, 1), [False, False, False])],
)
def test_a_thin_fund_and_a_lopsided_split_are_flagged(xva, write, hazards, flags):
    """With rare defaults EC is 100 times the mean loss, and so far below what one costs."""
    text = pair(1, hazards[0]).replace("hazard_rate = 0 }", f"hazard_rate = {hazards[1]} }}")
    printed = xva("ccp", "fund", write("house.toml", text), "--paths", 10_000).stdout
    words = "below the EMIR minimum", "Shortfall asks nothing of A.", "Raise --paths"
    assert [own in printed for own in words] == flags


def test_a_split_that_is_mostly_noise_is_flagged(xva, write):
    twins = "".join(f"{n} = {{ position = -1, hazard_rate = 0.0001 }}\n" for n in "CD")
    file = write(
        "house.toml", pair(0, 0).replace("A = { position = 0", "A = { position = 2") + twins
    )
    printed = xva("ccp", "fund", file, "--paths", 2000).stdout
    assert "Shortfall has a share with a standard error of" in printed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("cheapest --units 1 --other-side Nobody", "'Nobody' is not a member"),
        ("cheapest --other-side A --units 0", "cannot have 0 units"),
        ("cheapest --other-side A --units nan", "cannot have nan units"),
        ("fund --paths 999", "too few"),
        ("fund --paths 1000000000000", "more memory"),
        ("fund --alpha 2", "not between 0 and 1"),
    ],
)
def test_bad_options_are_refused(ccp, arguments, words):
    command, *options = arguments.split()
    (problem,) = ccp(command, PAIR, *options, code=1)["problems"]
    assert words in problem["cause"]
    assert problem["source"] == options[-2]


@pytest.mark.parametrize(
    "arguments",
    ["fund --paths 1000", "margin-funding", "cheapest --units 1 --other-side East --paths 1000"],
)
def test_reports_keep_a_name_as_text(xva, write, arguments):
    command, *options = arguments.split()
    file = write("house.toml", FOUR.replace('"West"', "West").replace("West", '"=1+<b>W"'))
    for out in "out.html", "out.xlsx", "out.csv":
        xva("ccp", command, file, *options, "--out", out)
    assert "=1+<b>W" in xva("ccp", command, file, *options).stdout
    page = Path("out.html").read_text(encoding="utf-8")
    assert "=1+&lt;b&gt;W" in page
    assert "<b>W" not in page
    book = CalamineWorkbook.from_path("out.xlsx")
    rows = [row for name in book.sheet_names for row in book.get_sheet_by_name(name).to_python()]
    assert any("=1+<b>W" in row for row in rows)
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as lines:
        assert any("'=1+<b>W" in row for row in csv.reader(lines))
