import math
from pathlib import Path

import pytest
import xlsxwriter

from engine.ccp.shortfall import quadratic

LAW = """
[members]
A = { standard_deviation = 1, mean = 2 }
B = { standard_deviation = 1 }

[[correlations]]
names = ["A", "B"]
correlation = 0.5
"""
TABLE = "scenario,weight,A,B\ncalm,0.75,0,0.5\nstorm,0.25,2,1.5\n"
# With the exponential loss and no alpha, each amount is ½ ln E exp(2X).
ALONE = [
    math.log(0.75 * math.exp(2 * a) + 0.25 * math.exp(2 * b)) / 2 for a, b in ((0, 2), (0.5, 1.5))
]
SEPARABLE = ("--loss", "exponential", "--alpha", 0)


def column(document, key):
    return [member[key] for member in document["members"].values()]


def test_a_gaussian_law_with_a_sure_shock(xva, write):
    shock = write("shock.toml", "members.B = { mean = 3 }")
    options = "--alpha", 1, "--shock", shock, "--json"
    found = xva("ccp", "shortfall", write("law.toml", LAW), *options).json()
    assert column(found, "amount") == pytest.approx([2 - 0.0566, -0.0566], abs=1e-3)
    assert sum(column(found, "share")) == pytest.approx(1)
    assert column(found, "shock_sensitivity") == pytest.approx([0, 3])


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Losses of March\n\nScenario;Probability (%);A;B\nx;75%;0;0,5\ny;25%;2;1,5\n",
        "A\tB\n0\t0.5\n0\t5e-1\n0\t.5\n2\t1.5\n",
        ",A,B,weight\n0,0,0.5,3\n1,2,1.5,1\n",
        "id,weight,45,52,Total,Notes\n1,3,0,0.5,0.5,quiet\n2,1,2,1.5,3.5,\nTotal,,2,2,4,\n",
    ],
)
def test_a_table_however_it_is_written(xva, write, text):
    found = xva("ccp", "shortfall", write("losses.csv", text), *SEPARABLE, "--json").json()
    assert column(found, "amount") == pytest.approx(ALONE)


def test_a_workbook(xva):
    with xlsxwriter.Workbook("losses.xlsx") as book:
        book.add_worksheet("About").write(0, 0, "From the risk desk")
        for name, rows in (("Base", [(3, 0, 0.5), (1, 2, 1.5)]), ("Stress", [(1, 5, 6)])):
            sheet = book.add_worksheet(name)
            for at, row in enumerate([("Weight", "A", "B"), *rows]):
                sheet.write_row(at, 0, row)
    assert "'Base', 'Stress'" in xva("ccp", "shortfall", "losses.xlsx", code=1).stderr
    found = xva("ccp", "shortfall", "losses.xlsx", "--sheet", "base", *SEPARABLE, "--json").json()
    assert column(found, "amount") == pytest.approx(ALONE)


def test_a_shock_in_a_table_goes_to_the_members_that_it_names(xva, write):
    shock = write("shock.csv", "scenario,B\ncalm,0\nstorm,1\n")
    run = xva("ccp", "shortfall", write("l.csv", TABLE), *SEPARABLE, "--shock", shock, "--json")
    storm = 0.25 * math.exp(3 - 2 * ALONE[1])
    assert column(run.json(), "shock_sensitivity") == pytest.approx([0, storm])


def test_amounts_are_given_when_shares_are_refused(xva, write):
    write("l.csv", "A,B\n10,10\n0,0\n")
    found = xva("ccp", "shortfall", "l.csv", "--alpha", 1, "--json").json()
    assert found["total"] == pytest.approx(22 - math.sqrt(48))
    assert column(found, "share") == [None, None]
    assert "undetermined" in found["shares_refused"]
    assert "undetermined" in xva("ccp", "shortfall", "l.csv", "--alpha", 1).stdout
    assert column(xva("ccp", "shortfall", "l.csv", "--json").json(), "share") == pytest.approx(
        [0.5, 0.5]
    )


@pytest.mark.parametrize(
    ("options", "is_noted"), [((), True), (("--unit", 1), False), (("--loss", "l1"), False)]
)
def test_losses_far_above_the_default_unit_are_noted(xva, write, options, is_noted):
    said = xva("ccp", "shortfall", write("l.csv", "A,B\n9000,10\n0,0\n"), *options).stderr
    assert ("Losses vary by 4,500" in said) == is_noted


def test_no_figure_is_given_without_convergence(xva, write, monkeypatch):
    monkeypatch.setattr(quadratic, "MOST_SWEEPS", 1)
    assert "did not converge" in xva("ccp", "shortfall", write("l.csv", TABLE), code=1).stderr


@pytest.mark.parametrize("out", ["r.html", "r.xlsx", "r.csv"])
def test_the_report_is_written_and_names_stay_text(xva, write, out):
    xva("ccp", "shortfall", write("l.csv", TABLE.replace("A", "<i>A")), "--out", out)
    written = Path(out).read_bytes()
    assert written.startswith(b"PK") if out == "r.xlsx" else b"Mean loss" in written
    assert out != "r.html" or b"<i>A" not in written


@pytest.mark.parametrize(
    ("name", "text", "options", "said"),
    [
        ("l.csv", "1,2\n3,4\n", (), "no row of names"),
        ("l.csv", "A,A\n1,2\n", (), "line 1, field A: The column is given twice"),
        ("l.csv", "A,B\n1,\n", (), "line 2, field B: The cell is empty"),
        ("l.csv", "A,B\n1,25,000\n", (), "line 2: The row has 3 cells"),
        ("l.csv", "A;B\n1.250;2\n", (), "--decimal-mark"),
        ("l.csv", "A,weight\n1,1\n2,-1\n", (), "line 3, field weight: It is negative"),
        ("l.csv", "id,A\nx,1\nTotal,5\n", (), "line 3: This row of totals"),
        ("l.csv", "A,B,Total\n1,2,4\n", (), "not the sum of the others"),
        ("l.csv", TABLE, ("--alpha", 2), "--alpha: The quadratic loss is not convex"),
        ("l.csv", TABLE, ("--loss", "l1", "--alpha", 1), "--alpha: The loss l1 has no alpha"),
        ("l.csv", TABLE, ("--unit", 0), "--unit: It should be greater than 0"),
        ("l.csv", TABLE, ("--shock", "s.csv"), "s.csv, field C: 'C' is not a member"),
        ("l.csv", TABLE, ("--shock", "s.csv", "--out", "s.csv"), "would replace it"),
        ("l.csv", "A\n1\n", ("--shock", "s.csv"), "2 scenarios, and the losses 1"),
        ("l.csv", TABLE.replace("calm", "x"), ("--shock", "s.csv"), "same order"),
        ("l.toml", LAW, ("--shock", "s.csv"), "not in the form of the losses"),
        ("l.toml", LAW.replace('"B"', '"C"'), (), "'C' is not a member"),
        ("l.toml", LAW + LAW[LAW.index("[[") :], (), "already have a correlation"),
    ],
)
def test_bad_input_is_refused(xva, write, name, text, options, said):
    write("s.csv", "scenario,C\ncalm,1\nstorm,2\n")
    assert said in xva("ccp", "shortfall", write(name, text), *options, code=1).stderr
