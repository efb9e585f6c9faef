"""What every report does, and those that are checked on certain flows at zero rates."""

import math
import re
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest

from reports import REPORTS
from reports.kinds import layout
from reports.layout import MOST_BARS, Chart, round_dates
from tests.support import deal, event, forward, margin, market, opened, setup
from xva import Book, Refusal, value

PAYABLE = deal("P", forward(eur=950_000), netting_set="B-1")
DEFAULT = event("bank_defaulted", recovery=0.4)


def life(hazard):
    """The years that a name is expected to survive within one."""
    return -math.expm1(-hazard) / hazard


@pytest.mark.parametrize("kind", REPORTS)
def test_each_report_runs_on_an_empty_book_and_flags_an_override(xva, folder, kind):
    book, name = Book("xva.db"), "[red]x[/red]"
    book.post(opened(bank=name))
    assert name in xva("report", kind).stdout
    book.post(event("dividend_paid", "2026-01-06", amount="7", override="Paid in error"))
    flag = "Dividends of 7.00 EUR were paid above the limit."
    assert flag in xva("report", kind).stdout
    document = xva("report", kind, "--json").json()
    assert (document["overridden"], document["notices"]) == ("7.00", [flag])
    for past in (["--as-of", "2026-01-05"], ["--known-at", 1]):
        assert "above the limit" not in xva("report", kind, *past).output
    manual = (Path(__file__).parents[2] / "docs" / "reports.md").read_text(encoding="utf-8")
    manual += (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert [key for key in document if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["profit"], 2, "is not one of management"),
        (["margin", "--since", "2026-01-05"], 1, "--since: The margin report shows one date"),
        (["explain", "--since", "2026-02-01"], 1, "--since: 2026-02-01 is after the end"),
        (["explain", "--since", "May"], 1, "--since: 'May' is not a date"),
        (["hurdle", "--as-of", "2025-01-01"], 1, "--as-of: The book had not been opened"),
    ],
)
def test_a_report_is_refused_by_option(xva, book, arguments, code, message):
    assert message in xva("report", *arguments, code=code).stderr


def test_python_is_told_of_an_unknown_kind(book):
    with pytest.raises(Refusal, match="Did you mean balance-sheet"):
        book.report("balance_sheet")


def test_a_profile_is_thinned_to_round_dates_and_its_end():
    years = [0, 0.1, 91 / 365, 0.4, 1, 1.5, 2, 2.5]
    assert round_dates(years) == {
        0: "Today",
        2: "3 months",
        4: "1 year",
        6: "2 years",
        7: "2.5 years",
    }
    assert round_dates([0, 1 / 365]) == {0: "Today", 1: "1 day"}


def test_allocation_sums_to_the_accounts_and_a_hedge_has_a_negative_share(xva, book):
    book.post(deal(), deal("H", forward(eur=930_000)), deal("G", netting_set="B-1"))
    book.post(margin("initial_posted", "1000", netting_set="B-1"))
    report, booked = book.report("allocation"), book.balances()
    cva = {name: float(own["cva"]) for name, own in report["deals"].items()}
    a, b = (0.6 * hazard * life(hazard) for hazard in (0.05, 0.03))
    assert cva == pytest.approx({"F1": 100_000 * a, "H": -30_000 * a, "G": 100_000 * b}, abs=0.02)
    assert float(report["deals"]["G"]["mva"]) == pytest.approx(12 * life(0.03), abs=0.01)
    for name, own in report["netting_sets"].items():
        assert own["cva"] == -booked["accounts"][f"liabilities:rc:cva:{name}"]
    for part in (report["deals"], report["netting_sets"]):
        totals = [sum(own[key] for own in part.values()) for key in ("fva", "ca", "kva")]
        assert totals == [-booked["accounts"]["liabilities:rc:fva"], booked["rc"], booked["rm"]]
    assert re.search(r"H +A-1 +-878 ", xva("report", "allocation").stdout)


def test_the_chart_of_the_largest_deals_has_a_large_hedge(book):
    small = (deal(f"S{n}", forward(eur=899_000)) for n in range(MOST_BARS))
    book.post(deal(), deal("HEDGE", forward(eur=930_000)), *small)
    *_, chart = (part for part in layout(book.report("allocation")) if isinstance(part, Chart))
    assert list(chart.x[:2]) == ["F1", "HEDGE"]


def test_dividends_earned_paid_and_still_to_come(xva, book):
    upfront = book.quote(deal())["upfront"] + 1000
    book.post(deal(upfront=upfront), event("dividend_paid", amount="300", id="d"))
    report, booked = book.report("dividends"), book.balances()
    keys = ("opening_retained", "earned", "interest", "paid", "distributable", "binding_limit")
    assert [report[key] for key in keys] == [0, 1000, 0, 300, 700, "retained"]
    assert [(p["event"], p["amount"]) for p in report["payments"]] == [("d", 300)]
    ahead, rm = report["run_off"], float(booked["rm"])
    today = {name: own["dividends"]["mean"][0] for name, own in ahead["policies"].items()}
    assert today == pytest.approx({"sustainable": 700, "day_one": 700 + rm}, abs=0.02)
    assert ahead["rm"]["mean"][0] == pytest.approx(rm, abs=0.01)
    gap = ahead["earned"]["mean"][-1] - ahead["hurdle"]["mean"][-1]
    assert abs(gap) < 3 * ahead["standard_errors"]["gap"] < rm / 2
    assert "700.00 can be paid out. The limit is retained" in xva("report", "dividends").stdout


def test_uninvested_capital_binds_when_profit_is_needed_as_capital(folder):
    book = Book("xva.db")
    [*_, last] = book.post(opened(capital="0"), *setup()[1:], deal(upfront="0"))["records"]
    report = book.report("dividends")
    assert report["binding_limit"] == "uc"
    assert report["distributable"] == 100_000 - last["rc"] - last["ec"] < report["retained"]


def test_wealth_through_the_banks_default(xva, book):
    book.post(deal(id="d"), PAYABLE)
    alive, figures = book.balances(), value(*setup(), deal(), PAYABLE)
    book.post(DEFAULT)
    report = book.report("wealth")
    assert {side: float(own) for side, own in report["drivers"]["deals"].items()} == pytest.approx(
        {
            "shareholders": figures["kva_shareholders"],
            "creditors": figures["cl"] + figures["kva_creditors"],
        },
        abs=0.03,
    )
    # Creditors take the reserves, and the 60% that is not paid of the borrowing and of B's 50,000.
    unpaid = Decimal("0.6") * (50_000 - alive["accounts"]["liabilities:borrowing"])
    received = alive["rc"] + alive["rm"] + round(unpaid, 2)
    assert report["closing"] == {"shareholders": 0, "creditors": received}
    assert [(e["type"], e["deals"]) for e in report["events"]] == [
        ("deal_booked", ["F1"]),
        ("deal_booked", ["P"]),
        ("bank_defaulted", []),
    ]
    assert report["events"][-1]["shareholders"] == -alive["shareholder_wealth"]
    assert f"and {round(received):,} to creditors" in xva("report", "wealth").stdout


def test_after_the_banks_default_only_the_past_is_reported(xva, book):
    book.post(deal(), DEFAULT)
    for kind in ("margin", "allocation", "frameworks"):
        assert "--known-at 6" in xva("report", kind, code=1).stderr
    assert "the bank has defaulted" in xva("report", "dividends").stdout
    assert book.report("hurdle")["run_off_rate"] is None
    report = book.report("explain")
    assert report["drivers"]["defaults"]["rc"] == -report["drivers"]["deals"]["rc"] < 0
    sheet = book.report("balance-sheet")
    assert sheet["equity"]["total"] - sheet["equity"]["creditors"] == sheet["cet1"] == 20_000_000
    assert "Less what passed to creditors" in xva("report", "balance-sheet").stdout


def test_the_balance_sheet_and_its_bridge(book):
    held = [margin("variation", "40000"), margin("initial_received", "60000")]
    book.post(market(bank=0), deal(upfront="-90000"), *held, margin("initial_posted", "500"))
    # The claim is wholly secured and the bank cannot default, so there is no reserve.
    sheet = book.report("balance-sheet")

    def lines(side):
        return {key: amount for key, amount in sheet[side].items() if amount}

    assert lines("liabilities") == {"vm": 40_000, "borrowing": 60_500, "total": 100_500}
    assets = {"cash": 20_010_000, "derivatives": 100_000, "im_posted": 500}
    assert lines("assets") == assets | {"total": 20_110_500}
    assert lines("equity") == {"paid_in": 20_000_000, "retained": 10_000, "total": 20_010_000}
    assert (sheet["cet1"], sheet["im_received"]) == (20_010_000, 60_000)
    book.post(margin("initial_received", "-20000"), market())
    sheet = book.report("balance-sheet")
    assert sheet["equity"]["total"] - sheet["cet1"] == book.balances()["cl"] > 0


def test_frameworks_on_a_receivable_and_a_payable(xva, book):
    book.post(deal(), PAYABLE)
    report = book.report("frameworks")
    a, b = (report["netting_sets"][name] for name in ("A-1", "B-1"))
    keys = ("fca", "fba", "cva", "ftd_cva", "ftd_dva")
    fca, fba = 0.012 * 100_000 * life(0.07), 0.012 * 50_000 * life(0.05)
    receivable = [fca, 0, 3000 * life(0.05), 3000 * life(0.07), 0]
    assert [a[key] for key in keys] == pytest.approx(receivable, rel=1e-3)
    assert [b[key] for key in keys] == pytest.approx([0, fba, 0, 0, fba], rel=1e-3)
    assert report["symmetric_fva"] == pytest.approx(fca - fba, rel=1e-3)
    assert report["bilateral_cva"] == pytest.approx(3000 * life(0.07) - fba, rel=1e-3)
    assert [a["profiles"][key][1] for key in ("epe", "ene", "pfe")] == pytest.approx([1e5, 0, 1e5])
    assert b["profiles"]["ene"][1] == pytest.approx(50_000)
    booked = book.balances()
    assert report["fva"] == pytest.approx(
        -float(booked["accounts"]["liabilities:rc:fva"]), abs=0.01
    )
    profile = value(*setup(), deal(), PAYABLE)["profiles"]
    steps = pairwise(zip(profile["years"], profile["ec"], strict=True))
    all_of_ec = sum(0.1 * (t1 - t0) * (ec0 + ec1) / 2 for (t0, ec0), (t1, ec1) in steps)
    assert float(booked["rm"]) < report["kva_as_liability"] == pytest.approx(all_of_ec)
    assert re.search(
        r"Exposure of B-1.*Today +0 +50,000 ", xva("report", "frameworks").stdout, re.S
    )
