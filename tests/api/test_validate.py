"""The command and its report. tests/extras/validation runs it with all its sections."""

import json
import math
import time
from pathlib import Path

import numpy as np
import pytest
from numba.core import event as numba_event

from api import validate_commands
from engine.errors import refusal
from engine.validation import runner
from engine.validation.lines import Bias, Line, Plot, Section, Series, Table
from reports.validation.charts import chart_of
from tests.support import deal, event, json_lines, setup

T_975 = 2.0395


@pytest.fixture
def finding(monkeypatch):
    """Stands in for the sections."""

    def only(**found):
        section = Section(key="own", title="Own", summary="", remedy="Raise paths.", **found)
        monkeypatch.setattr(runner, "SECTIONS", (lambda fitted: section,))

    only(lines=[line("Sound", 100)])
    return only


def line(name, estimate, **terms):
    return Line(name=name, estimate=estimate, reference=100, standard_error=1, **terms)


def test_the_headline_is_of_the_booked_figure(xva, risky, finding):
    risky.post(deal())
    late = Bias(figure="kva", source="time_step", estimate=500, standard_error=0, method="halving")
    finding(lines=[line("Sound", 100)], biases=[late])
    before = risky.balances()
    kva = xva("validate", "--json").json()["figures"]["kva"]
    assert kva["booked"] == str(before["rm"])
    assert float(before["rm"]) == pytest.approx(kva["value"], abs=0.005)
    assert kva["within"] == pytest.approx(500 + T_975 * kva["standard_error"], abs=0.1)
    assert kva["not_measured"] == ["sample", "learner"]
    assert xva("validate", "--json").json()["figures"]["cva"]["not_measured"] == [
        "time_step",
        "sample",
    ]
    assert f"The booked KVA of {before['rm']:,.0f} is within" in xva("validate").stdout
    assert risky.balances() == before


def test_a_bias_that_is_hard_to_measure_is_named(xva, risky, finding):
    risky.post(deal())
    vague = Bias(figure="kva", source="learner", estimate=5, standard_error=9000, method="nested")
    finding(lines=[line("Sound", 100)], biases=[vague])
    assert "the learner: 5, with a standard error of 9,000" in xva("validate").stdout


def test_more_paths_judge_the_booked_figure_but_other_events_or_learners_do_not(risky, finding):
    risky.post(deal())
    kva = risky.validate(paths=1024, seed=5)["figures"]["kva"]
    assert kva["booked"] == risky.balances()["rm"] != kva["value"]
    gap = abs(float(kva["booked"]) - kva["value"])
    assert kva["within"] == pytest.approx(gap + T_975 * kva["standard_error"], abs=0.1)
    assert risky.validate(deal("F2"))["figures"]["kva"]["booked"] is None
    assert risky.validate(learner="constant")["figures"]["kva"]["booked"] is None


def test_a_failure_exits_1_and_is_shown_in_full_with_its_remedy(xva, risky, finding):
    risky.post(deal())
    sound = [line(f"Sound {n}", 100) for n in range(50)]
    wrong = [line(f"Wrong {n}.", 200) for n in range(45)]
    finding(lines=[*sound, *wrong, line("Lost", math.nan, remedy="Use <b>fewer</b>.")])
    printed = xva("validate", "--out", "report.html", code=1).stdout
    assert all(own.name in printed for own in wrong)
    assert "Raise paths." in printed
    assert "Lost: Use <b>fewer</b>." in printed
    assert "is not vouched for" in printed
    assert "Sound" not in printed
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(own.name in page for own in sound)
    assert "<b>fewer" not in page
    document = xva("validate", "--json", code=1).json()
    assert document["counts"] == {"pass": 50, "inconclusive": 0, "fail": 46}
    assert document["sections"][0]["lines"][-1]["estimate"] is None


def test_plots_and_tables_reach_every_format(xva, risky, finding):
    risky.post(deal())
    series = [Series("A", np.arange(2.0), np.ones(2), [0.1, 0.2]), Series("B", [5], [7])]
    plot = Plot(title="QQ", x_title="", y_title="", x_unit="money", series=series)
    table = Table(title="T", columns=[("Name", "text"), ("Rate", "share")], rows=[["a", 0.00123]])
    finding(lines=[line("Sound", 100)], plots=[plot], tables=[table])
    document = risky.validate(at="2026-07-06")
    printed = xva("validate", "--at", "2026-07-06", "--json").json()
    assert json.loads(json.dumps(document, default=str)) == printed
    assert document["tested_dates"] == ["2026-07-07"]  # The nearest date of the grid.
    [curves] = document["sections"][0]["curves"]
    assert curves.keys() == {"title", "x", "y", "series"}
    assert curves["series"][0] == {
        "name": "A",
        "x_values": [0, 1],
        "y_values": [1, 1],
        "standard_errors": {"y_values": [0.1, 0.2]},
    }
    drawn = chart_of(curves, "nested").table
    assert [[drawn.text(cell) for cell in row] for row in drawn.rows] == [
        ["0", "1", "", "", "0.100"],
        ["1", "1", "", "", "0.200"],
        ["5", "", "7", "", ""],
        ["0", "", "", "0", ""],
        ["7", "", "", "7", ""],
    ]
    for name in ("report.html", "report.xlsx", "report.csv"):
        assert f"Wrote {name}" in xva("validate", "--out", name).stdout
    page = Path("report.html").read_text(encoding="utf-8")
    assert "0.123%" in page
    assert json.dumps({"array": [0.2, 0.4]})[:-2] in page


def test_an_empty_book_has_nothing_to_check(xva, write):
    write("empty.jsonl", json_lines(*setup()))
    assert "nothing to check" in xva("validate", "empty.jsonl", "--out", "empty.html").stdout
    document = xva("validate", "empty.jsonl", "--json").json()
    assert (document["passed"], document["figures"]["kva"]["within"]) == (True, 0)


@pytest.mark.slow
def test_a_book_whose_clients_have_all_defaulted_passes(risky):
    risky.post(deal(), event("counterparty_defaulted", counterparty="A"))
    document = risky.validate()
    assert document["passed"]
    assert document["figures"]["cva"]["truth"] == pytest.approx(0.6 * 100_000, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--learner", "oracle"], "--learner: There is no learner 'oracle'"),
        (["--accuracy", "1"], "0.01 is 1%"),
        (["--accuracy", "0"], "--accuracy: 0 is not between"),
        (["--accuracy", "nan"], "--accuracy: nan is not between"),
        (["--at", "soon"], "--at: 'soon' is not a date"),
        (["--at", "2026-01-05"], "--at: 2026-01-05 is not after the book's date"),
        (["--at", "2031-01-05"], "--at: Nothing is left at risk on 2031-01-05"),
        (["--paths", "1"], "--paths"),
        (["--out", "report.pdf"], "End it in .html"),
    ],
)
def test_bad_options_are_refused(xva, book, options, message):
    book.post(deal())
    assert message in xva("validate", *options, code=1).stderr


def test_a_section_that_does_not_fit_in_memory_is_named(xva, risky, finding, monkeypatch):
    def hungry(fitted):
        raise refusal("paths", "They need 99 GB.", "Use fewer.")

    risky.post(deal())
    monkeypatch.setattr(runner, "SECTIONS", (*runner.SECTIONS, hungry))
    printed = xva("validate").stdout
    assert "Not run: They need 99 GB." in printed
    assert "Nothing was checked under" in printed


def test_a_long_run_says_so(xva, risky, finding, monkeypatch):
    risky.post(deal())
    assert "minutes" not in xva("validate").stderr
    monkeypatch.setattr(validate_commands, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(validate_commands, "_QUIET_SECONDS", 0)
    said = xva("validate").stderr
    assert "the checks may take about" in said
    assert "At section 1 of 1, after 0 minutes." in said


def test_the_forecast_leaves_out_the_time_spent_compiling(xva, risky, finding, monkeypatch):
    late, fitted = [0.0], runner.Fitted

    def after_an_hour(*terms, **options):
        with numba_event.trigger_event("numba:compile"):
            late[0] = 3600.0
        return fitted(*terms, **options)

    risky.post(deal())
    monkeypatch.setattr(runner, "Fitted", after_an_hour)
    for module, name in ((time, "monotonic"), (numba_event, "timer")):
        monkeypatch.setattr(module, name, lambda: time.perf_counter() + late[0])
    said = xva("validate").stderr
    assert "after 60 minutes" in said
    assert "may take" not in said
