import subprocess
import sys
import tomllib
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import pytest
import typer

from api.cli import COMMANDS
from engine.results import FIGURES
from tests.support import deal, event, json_lines, margin, setup


def test_the_version_is_that_of_the_project(xva):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert xva("--version").stdout == f"{project['name']} {project['version']}\n"


def test_value_prints_every_figure_and_records_nothing(xva, write, folder):
    write("a.jsonl", json_lines(*setup(paths=10**12), deal()))
    figures = xva("value", "a.jsonl", "--json", "--paths", 128, "--seed", 7).json()
    assert (figures["paths"], figures["seed"]) == (128, 7)
    assert figures["mtm"] == pytest.approx(100_000)
    assert set(figures["standard_errors"]) == set(FIGURES) <= set(figures)
    assert figures["netting_sets"]["A-1"]["cva"] == pytest.approx(figures["cva"])
    assert figures["profiles"]["years"][0] == 0
    assert "100,000" in xva("value", "a.jsonl", "--paths", 128).stdout
    assert [path.name for path in folder.iterdir()] == ["a.jsonl"]


@pytest.mark.on_sqlite
def test_the_book_is_named_by_option_or_environment(xva, book, monkeypatch):
    Path("xva.db").rename("a 100% #1?.db")
    assert xva("balances", "--json", "--db", "sqlite:///a 100% #1?.db").json()["sequence"] == 5
    monkeypatch.setenv("XVA_DB", "a 100% #1?.db")
    assert xva("close", "2026-01-05", "--json").json()["records"][0]["sequence"] == 6


def test_the_journal_by_account_date_and_event(xva, book):
    book.post(deal(id="d"), margin("variation", "5", "2026-01-06", id="m"))

    def kinds(*options):
        records = xva("journal", "--json", *options).json()["records"]
        return [(r["sequence"], entry["kind"]) for r in records for entry in r["entries"]]

    assert kinds("--account", "liabilities:vm") == [(7, "margin")]
    assert kinds("--account", "equity:cet1:paid_in") == [(1, "capital")]
    assert {sequence for sequence, _ in kinds("--event", "d")} == {6}
    assert kinds("--since", "2026-01-06") == kinds("--event", "m")
    assert kinds("--as-of", "2026-01-05") + kinds("--since", "2026-01-06") == kinds()
    assert "No entry matches" in xva("journal", "--since", "2027-01-01").stdout


def test_an_overridden_dividend_is_flagged_from_then_on(xva, book):
    book.post(event("dividend_paid", amount="7", override="Paid in error"), event("day_closed"))
    for command in ("balances", "journal"):
        assert "7.00 EUR were paid above the limit" in xva(command).stderr


def test_control_characters_in_a_file_do_not_reach_the_terminal(xva, book, write):
    result = xva("post", write("a.jsonl", json_lines(deal(**{"\x1b[2J": 1}))), code=1)
    assert "field \\x1b[2J" in result.stderr
    assert "\x1b" not in result.output


def test_the_demo_runs_beside_an_earlier_one_and_leaves_files_that_post(xva, write):
    Path("xva-demo").mkdir()
    write("xva-demo/book.db", "mine")
    assert "not empty" in xva("demo", "xva-demo", code=1).stderr
    shown = xva("demo").stdout
    assert Path("xva-demo/book.db").read_text() == "mine"
    for words in ("deal_booked", "margin_moved", "closed_out", "dividend_paid", "Balance sheet"):
        assert words in shown
    report = Path("xva-demo-2/management.html")
    assert shown.endswith(f"{report}\n")
    assert "<h2>Clients by return on capital</h2>" in report.read_text(encoding="utf-8")
    accounts = xva("balances", "--db", "xva-demo-2/book.db", "--json").json()["accounts"]
    assert Decimal(accounts["equity:cet1:retained:dividends"]) > 0
    files = sorted(Path("xva-demo-2").glob("[0-9]*"))
    again = xva("post", *files, "--db", "xva-demo-2/book.db", "--json").json()["records"]
    assert (
        sum(len(r["events"]) for r in again if r["repeated"])
        == (xva("verify", "--db", "xva-demo-2/book.db", "--json").json()["event_count"])
    )


NOT_FOR_VALUING = {
    *("sqlalchemy", "pandas", "rich", "jinja2", "scipy.linalg", "scipy.optimize", "scipy.special"),
    *("api.book", "api.http", "api.pages", "ledger.writer", "engine.ccp", "engine.validation"),
}


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], {"numpy", "pydantic", "sqlalchemy", "rich"}),
        (["balances"], {"numpy", "ledger.events", "sqlalchemy", "alembic", "QuantLib"}),
        (["verify"], {"numba", "QuantLib", "alembic"}),
        (["value", "a.jsonl", "--json"], NOT_FOR_VALUING),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
@pytest.mark.on_sqlite
def test_a_command_loads_only_what_it_needs(book, write, arguments, heavy):
    book.post(deal(), event("day_closed", "2026-01-06"))
    write("a.jsonl", json_lines(*setup(), deal()))
    script = (
        "import atexit, sys; from api.cli import main; "
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "api.cli" in loaded
    assert not loaded & heavy
    if arguments[0] in COMMANDS:
        assert loaded & set(COMMANDS.values()) == {COMMANDS[arguments[0]]}


def test_no_model_is_built_before_it_is_used():
    script = """
import api.files.reader, ledger.valuing
from pydantic import BaseModel

models = BaseModel.__subclasses__()
for model in models:
    models += model.__subclasses__()
    if model.__module__.startswith(("api.", "ledger.", "engine.")):
        print(model.__name__, model.__pydantic_complete__)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    built = dict(map(str.split, done.stdout.splitlines()))
    assert "Swap" in built
    assert [name for name in built if built[name] != "False"] == []


def test_every_command_of_a_module_is_listed():
    for module in set(COMMANDS.values()):
        holder = typer.Typer()
        holder.add_typer(import_module(module).app)
        defined = typer.main.get_group(holder).commands
        assert set(defined) == {name for name in COMMANDS if COMMANDS[name] == module}


def test_a_mistyped_command_is_answered_with_the_nearest(xva):
    assert "Did you mean 'verify'" in xva("verfy", code=2).output
