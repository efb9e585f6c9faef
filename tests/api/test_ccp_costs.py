"""`xva ccp costs`, from files that a user could write."""

import csv
import math
import random
import re
import tomllib
from pathlib import Path
from statistics import NormalDist

import pytest
from scipy.integrate import quad

from engine.ccp.terms import ClearingHouse
from ledger.validation import models_in

ROOT = Path(__file__).parents[2]
KEYS = "cva", "dva", "mva", "mla", "kva"
NORMAL = NormalDist()
approx = pytest.approx

# The one period that is not yet fixed is fixed in half a year, so half of a leg is at risk.
SMALL = """
bank = "A"
hurdle_rate = 0.08
days_per_year = 365
funder_recovery = 0.7
market = { zero_rate = 0, volatility = 0.4 }
swap = { maturity = "1Y", frequency = "6M", leg_value = 1000 }
rules = { im_level = 0.6, margin_period_days = 9, margin_fee = 0.01, recovery = 0.2 }
bilateral = { im_level = 0.75, margin_period_days = 20, call_frequency_days = 0 }

[members]
A = { position = -2, hazard_rate = 0.1, recovery = 0.3 }
B = { position = 2, hazard_rate = 0.3, recovery = 0.5 }
"""
SHOCK = '[[common_shocks]]\nnames = ["A", "B"]\nhazard_rate = 0.04\n'


@pytest.fixture
def nine(xva):
    return xva("ccp", "example").stdout


@pytest.fixture
def costs(xva, write):
    def run(text, *options, levels=(0.9,)):
        levels = [part for level in levels for part in ("--im-level", level)]
        return xva("ccp", "costs", write("house.toml", text), *levels, *options, "--json").json()

    return run


def edited(text, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def random_house(seed, count, rules=""):
    draw = random.Random(seed)
    positions = [draw.choice((-1, 1)) * draw.randint(1, 9) for _ in range(count - 1)]
    lines = [SMALL.split("[members]")[0], "[members]"]
    for number, position in enumerate([*positions, -sum(positions)]):
        rates = f"5M = {draw.uniform(0, 0.3)}, 2Y = {draw.uniform(0, 0.3)}"
        lines.append(f"N{number} = {{ position = {position}, own_hazard_rates = {{ {rates} }} }}")
    for size in 2, 3, 3:
        names = [f"N{number}" for number in draw.sample(range(count), size)]
        lines.append(f"[[common_shocks]]\nnames = {names}\nhazard_rate = {draw.uniform(0, 0.2)}")
    changes = '"A"', '"N1"', '"1Y"', '"2Y"', "zero_rate = 0", "zero_rate = 0.05, drift = -0.1"
    return edited("\n".join(lines), *changes, "rules = {", f"rules = {{ {rules}")


REFERENCES = [
    ("M61", "cleared", 0.7, (5.286, -1.104, 2.100, 1.247, 6.821)),
    ("M367", "cleared", 0.7, (2.947, -6.345, 12.011, 1.128, 6.104)),
    ("M61", "cleared", 0.95, (0.716, -0.145, 6.799, 3.308, 0.771)),
    ("M61", "bilateral", 0.8, (2.977, -0.688, 5.154, None, 3.387)),
    ("M367", "bilateral", 0.8, (2.448, -4.091, 30.35, None, 3.005)),
    ("M61", "bilateral", 0.99, (0.093, -0.021, 14.31, None, 0.104)),
]


@pytest.mark.parametrize(
    "method",
    [(), pytest.param(("--paths", 20_000), marks=pytest.mark.slow)],
    ids=["quadrature", "simulation"],
)
@pytest.mark.parametrize(("member", "way", "level", "expected"), REFERENCES)
def test_reference_values(costs, nine, method, member, way, level, expected):
    found = costs(nine, "--member", member, *method, levels=[level])
    own = found["by_im_level"][0][way]
    units = abs(found["position"]) if way == "cleared" else found["gross_position"]
    for key, value in zip(KEYS, expected, strict=True):
        if value is not None:
            tolerance = max(0.01 * abs(value), 0.005) + 3 * own["standard_errors"][key] / units
            assert own["per_unit"][key] == approx(value, abs=tolerance), key
    assert own["total"] == approx(sum(own.get(key, 0) for key in KEYS if key != "dva"))
    assert (found[way] == own) == (level == found["today"][way]["im_level"])


def test_the_swap_and_a_units_margin(costs, nine):
    found = costs(edited(nine, "leg_value = 10000", "leg_value = 1"))
    swap = {"notional": 0.00156874851, "fixed_rate": 134.30638, "unfixed_weight": 6.125755}
    assert found["swap"] == approx(swap, rel=1e-6)
    members = costs(nine)["today"]["cleared"]["members"]
    units = [
        members[name][key] / abs(members[name]["position"])
        for key in ("initial_margin", "ead")
        for name in ("M61", "M52")
    ]
    assert units == approx([127.75, 132.40, 68.13, 64.53], abs=0.005)


@pytest.mark.slow
def test_bilateral_cost_follows_the_gross_position_and_mva_the_spread(costs, nine):
    found = [costs(nine, "--member", name) for name in tomllib.loads(nine)["members"]]
    compression = [own["compression"] for own in found]
    assert compression == approx([4.87, 29, 10.74, 53, 6.94, 66.5, 2.91, 5.14, 6.5], abs=0.005)
    cleared = [own["cleared"]["per_unit"]["total"] for own in found[:6]]
    bilateral = [own["bilateral"]["total"] / abs(own["position"]) for own in found[:6]]
    assert max(cleared) < 1.5 * min(cleared)
    assert max(bilateral) > 10 * min(bilateral)
    assert sorted(range(6), key=bilateral.__getitem__) == [0, 4, 2, 1, 3, 5]  # As compression.
    mva = [own["cleared"]["per_unit"]["mva"] for own in found]
    assert mva == sorted(mva)


@pytest.mark.slow
def test_margin_trades_cva_and_kva_for_mva(costs, nine):
    found = costs(nine, levels=())["by_im_level"]
    assert [own["im_level"] for own in found] == [0.7, 0.8, 0.9, 0.95, 0.99, 0.997]
    for way in "cleared", "bilateral":
        for key, falls in ("cva", True), ("kva", True), ("mva", False):
            values = [own[way][key] for own in found]
            assert values == sorted(set(values), reverse=falls)


@pytest.mark.slow
def test_costs_grow_with_the_root_of_the_days_at_risk(costs, nine):
    longer = edited(nine, "days = 5\n", "days = 23\n", "days = 15\n", "days = 63\n")
    before, after = costs(nine), costs(longer)
    for way in "cleared", "bilateral":
        assert after[way]["total"] == approx(2 * before[way]["total"], rel=0.02)


def gap(side, days):
    """What a unit at risk owes, by the normal variable of the index's move."""
    deviation = 0.4 * math.sqrt(days / 365)
    return lambda z: side * (1 - math.exp(deviation * z - deviation**2 / 2))


def beyond(owed, collateral):
    return quad(lambda z: max(owed(z) - collateral, 0) * NORMAL.pdf(z), -9, 9, limit=200)[0]


def over_time(rate, decay):
    """Month by month, as EAD falls: the second argument is the months that it still counts."""
    return sum(
        quad(
            lambda t, m=month: rate(t, 12 - m) * math.exp(-decay * t),
            month / 12,
            month / 12 + 1 / 12,
        )[0]
        for month in range(6)
    )


def test_two_members_by_hand(costs):
    """While both live each holds 1,000 at risk. Once B has gone, A's EAD is the whole fund."""
    short, long, z = gap(-1, 10), gap(1, 10), NORMAL.inv_cdf(0.6)
    im_a, im_b = short(z), long(-z)
    loss_a, loss_b = 1.4 / 12 * beyond(short, im_a), 1.4 / 12 * beyond(long, im_b)

    def standing(months, both):
        fund = months * (loss_a + both * loss_b)
        return fund, fund * im_a / (im_a + both * im_b)

    def either(amount, discount=0.0):
        """B is still there with a probability of exp(-0.26 t)."""
        by_case = {(m, both): amount(*standing(m, both)) for m in range(7, 13) for both in (0, 1)}
        return 1000 * over_time(
            lambda t, m: by_case[m, 0] + math.exp(-0.26 * t) * (by_case[m, 1] - by_case[m, 0]),
            0.1 + discount,
        )

    def refill(months):
        fund, ours = standing(months, 1)
        return 0.8 * beyond(long, im_b + fund - ours + 0.004 * fund / 0.8)

    refills = {months: refill(months) for months in range(7, 13)}
    expected = {
        "cva": 1000 * 0.26 * over_time(lambda t, months: refills[months], 0.36),
        "dva": -0.8 * 0.1 * either(lambda fund, ours: beyond(short, im_a + ours)),
        "mva": (0.7 - 0.3) * 0.1 * either(lambda fund, ours: im_a),
        "mla": 0.01 * either(lambda fund, ours: im_a + ours),
        "kva": 0.08 * either(lambda fund, ours: ours * (1 + 0.016 / 1.004), 0.08),
    }
    found = costs(SMALL + SHOCK)
    assert {key: found["cleared"][key] for key in KEYS} == approx(expected, rel=1e-5)

    short, long, z = gap(-1, 20), gap(1, 20), NORMAL.inv_cdf(0.75)
    together = 1000 * (1 - math.exp(-0.36 / 2)) / 0.36
    expected = {
        "cva": 0.5 * 0.3 * beyond(long, long(-z)) * together,
        "dva": -0.7 * 0.1 * beyond(short, short(z)) * together,
        "mva": (0.7 - 0.3) * 0.1 * short(z) * together,
    }
    assert {key: found["bilateral"][key] for key in expected} == approx(expected, rel=1e-5)


def test_regulatory_capital_against_one_counterparty(costs):
    changes = '"1Y"', '"30M"', "0.3, recovery = 0.5", f"{-math.log(0.99)}, recovery = 0.55"
    found = costs(text := edited(SMALL, *changes))
    today = found["today"]["bilateral"]
    own = today["members"]["B"]
    assert own["default_weight"] == approx(0.073853, abs=5e-7)
    assert today["k_ccr"] == approx(0.073853 * own["ead"], rel=1e-5)
    weighted = 0.01 * own["ead"] * (1 - math.exp(-0.125)) / 0.05
    assert today["k_cva_exact"] == approx(2.33 * weighted)
    assert today["k_cva_shortcut"] == approx(2.33 * weighted / 2)
    # With nothing lost at B's default there is no K_ccr, and so KVA is in proportion to K_cva.
    text = edited(text, "0.55", "1")
    exact = costs(edited(text, "bilateral = {", 'bilateral = { cva_capital = "exact",'))
    assert exact["bilateral"]["kva"] == approx(2 * costs(text)["bilateral"]["kva"])


def test_the_fund_and_its_capital(costs, nine):
    """The largest EADs are those of 13.8 units long, and of 9.2 and 8.8 short."""
    today = costs(nine)["today"]["cleared"]
    fund, k_ccp = 13.8 * 64.53 + 9.2 * 68.13, 0.016 * 27 * (64.53 + 68.13)
    contribution = fund * 127.75 / (27 * (127.75 + 132.40))
    expected = [fund, k_ccp, k_ccp / 4, contribution * k_ccp / (fund + k_ccp / 4)]
    assert [today[key] for key in ("fund", "k_ccp", "equity", "k_cm")] == approx(expected, rel=1e-4)
    emir = costs(edited(nine, '= "cover_two"', '= "emir"'))["today"]["cleared"]
    assert emir["fund"] == approx(18 * 68.13, rel=1e-4)


def test_ample_equity_spares_the_survivors(costs):
    found = costs(edited(SMALL, "rules = {", "rules = { equity = 1e9,"))
    today = found["today"]["cleared"]
    assert found["cleared"]["cva"] == approx(0, abs=1e-12)
    assert today["k_cm"] == approx(0.0016 * today["members"]["A"]["default_fund"])


@pytest.mark.parametrize(
    ("seed", "count", "rules"),
    [
        (3, 5, "equity = 60,"),
        pytest.param(1, 4, "", marks=pytest.mark.slow),
        pytest.param(2, 6, 'fund_sizing = "emir",', marks=pytest.mark.slow),
        pytest.param(4, 3, "equity = 0,", marks=pytest.mark.slow),
    ],
)
def test_simulation_agrees_with_quadrature(costs, seed, count, rules):
    text = random_house(seed, count, rules)
    exact, drawn = costs(text, levels=[0.997]), costs(text, "--paths", 30_000, levels=[0.997])
    assert (exact["method"], drawn["method"]) == ("quadrature", "simulation")
    for truth, found in (exact, drawn), (exact["by_im_level"][0], drawn["by_im_level"][0]):
        for way in "cleared", "bilateral":
            for key, error in found[way]["standard_errors"].items():
                assert (
                    abs(found[way][key] - truth[way][key]) < 4 * error < 0.5 * abs(truth[way][key])
                )
    assert drawn["saving"] == approx(exact["saving"], abs=4 * drawn["standard_errors"]["saving"])


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_seeds(costs):
    runs = [costs(SMALL, "--paths", 1000, "--seed", seed)["cleared"] for seed in range(40)]
    assert costs(SMALL, "--paths", 1000, "--seed", 39)["cleared"] == runs[-1]
    for key in "cva", "kva", "total":
        spread = NormalDist.from_samples([run[key] for run in runs]).stdev
        assert spread == approx(sum(run["standard_errors"][key] for run in runs) / 40, rel=0.3)


def test_many_members_are_simulated_and_flat_ones_change_nothing(costs, monkeypatch):
    monkeypatch.setattr("engine.ccp.costs.estimates.DEFAULT_PATHS", 4000)
    flat = "".join(f"F{n} = {{ position = 0, hazard_rate = 0.1 }}\n" for n in range(70))
    exact, found = costs(SMALL)["cleared"], costs(SMALL + flat)
    assert found["method"] == "simulation"
    for key, error in found["cleared"]["standard_errors"].items():
        assert found["cleared"][key] == approx(exact[key], abs=4 * error)


def test_hazard_rates_hold_the_common_shocks(costs):
    own = edited(SMALL, "hazard_rate = 0.3", "own_hazard_rates = { 1M = 0.26 }")
    assert costs(own + SHOCK)["saving"] == approx(costs(SMALL + SHOCK)["saving"])


@pytest.mark.parametrize("method", [(), ("--paths", 1000)])
def test_a_flat_member_pays_nothing_to_clear(xva, costs, method):
    text = re.sub(r"hazard_rate = 0\.\d", "hazard_rate = 0", SMALL)
    text = re.sub("bilateral.*", "", text) + "C = { position = 0, hazard_rate = 0 }"
    found = costs(text, "--member", "C", *method)
    assert [found["cleared"][key] for key in (*KEYS, "per_unit")] == [0, 0, 0, 0, 0, None]
    assert (found["bilateral"], found["saving"], found["compression"]) == (None, None, None)
    xva("ccp", "costs", "house.toml", "--member", "C", *method, "--out", "flat.html")
    assert "C pays 0.0000 to clear." in Path("flat.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_report_in_each_medium(xva):
    xva("ccp", "example", "--out", "nine.toml")
    assert "Name a new one" in xva("ccp", "example", "--out", "nine.toml", code=1).stderr
    shown = xva("ccp", "costs", "nine.toml").stdout
    assert re.search(r"CVA +5\.286 +157\.\d+ +5\.286 +2\.977", shown)
    for format in "csv", "xlsx":
        xva("ccp", "costs", "nine.toml", "--im-level", 0.95, "--out", f"costs.{format}")
    with Path("costs.csv").open(encoding="utf-8-sig") as stream:
        cells = {(r["table"], r["label"], r["column"]): r["value"] for r in csv.DictReader(stream)}
    assert float(cells["Cleared by IM level", "95.0%", "MVA"]) == approx(6.799, abs=5e-4)
    assert Path("costs.xlsx").read_bytes().startswith(b"PK")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            ("position = 2", "position = 2.5"),
            "field members: The positions sum to 0.5, not to zero",
        ),
        (("position = 2", "position = 0", "= -2", "= 0"), "fund cannot be normalised"),
        (('"A", "B"', '"A", "Z"'), "field common_shocks: 'Z' is not a member. Name one of A, B."),
        (('"A", "B"', '"A", "A"'), "A is listed twice"),
        (('bank = "A"', 'bank = "Z"'), "field bank: 'Z' is not a member"),
        (('bank = "A"', ""), "field bank: No member is chosen"),
        (("= 0.04", "= 0.2"), "field members.A: Its common shocks come to 0.2"),
        (("hazard_rate = 0.1, ", ""), "field members.A: A member's credit is given in exactly one"),
        (("rate = 0.1,", "rates = { 1Y = 0.1, 12M = 0.2 },"), "1Y and 12M are the same pillar"),
        (("im_level = 0.6", "im_level = 60"), "field rules.im_level: 60 is not between"),
        (("margin_fee", "margin_fees"), "Did you mean margin_fee?"),
        (("volatility = 0.4", "volatility = nan"), "field market.volatility"),
        (('"1Y"', '"14M"'), "field swap: 14M is not two or more whole periods of 6M"),
        (("[[common_shocks]]", "[common_shocks]"), "in double brackets"),
        (("bank =", "paths = 5\nbank ="), "field paths: There is no such field"),
        (("B = {", "A = {"), "line 13: This is not TOML"),
    ],
)
def test_a_bad_file_is_refused_by_name(xva, write, changes, words):
    said = xva("ccp", "costs", write("bad.toml", edited(SMALL + SHOCK, *changes)), code=1).stderr
    assert said.startswith("bad.toml, ")
    assert words in said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("rate = 0.3", "rate = 1.5"), "The hazard rate of B is read as 150% a year."),
        (("fee = 0.01", "fee = 0.3"), "rules.margin_fee is read as 30% a year."),
        (("zero_rate = 0", "zero_rate = -0.4"), "market.zero_rate is read as -40% a year."),
    ],
)
def test_a_rate_that_may_be_a_percentage_is_noted(costs, changes, words):
    assert costs(SMALL)["notices"] == []
    (notice,) = costs(edited(SMALL, *changes))["notices"]
    assert words in notice


def test_the_rules_of_a_book_serve_as_they_are(costs):
    found = costs(re.sub("rules = .*", "rules = { im_level = 0.99, equity = 25000 }", SMALL))
    assert found["today"]["cleared"]["days_at_risk"] == 5 + 1


def test_a_level_at_which_shorts_post_nothing_is_refused(xva, write):
    said = xva("ccp", "costs", write("house.toml", SMALL), "--im-level", 0.501, code=1).stderr
    assert "At an IM level of 0.501 the shorts post nothing" in said


def test_bad_options_are_refused(xva, write):
    file = write("house.csv", SMALL)
    for option, value, words in (
        ("--member", "Z", "'Z' is not a member"),
        ("--im-level", 99, "99 is not between 0.5 and 1"),
        ("--paths", 0, "0 paths are too few"),
    ):
        assert xva("ccp", "costs", file, option, value, code=1).stderr.startswith(
            f"{option}: {words}"
        )
    assert "would replace it" in xva("ccp", "costs", file, "--out", file, code=1).stderr
    assert "none.toml: The file cannot be read" in xva("ccp", "costs", "none.toml", code=1).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(xva, write, costs, encoding):
    file = write("windows.toml", SMALL.replace("\n", "\r\n"), encoding)
    assert xva("ccp", "costs", file, "--json").json()["cleared"] == costs(SMALL)["cleared"]


def test_every_field_is_documented():
    page = (ROOT / "docs" / "ccp.md").read_text(encoding="utf-8")
    names = [name for terms in models_in(ClearingHouse) for name in terms.model_fields]
    assert [name for name in names if f"`{name}`" not in page] == []
