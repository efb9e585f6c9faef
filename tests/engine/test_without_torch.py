"""Where PyTorch is not installed, the neural learner is refused and everything else works."""

import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from engine.caching.keys import engine_digest, setting_key, valuation_key
from engine.cluster import sum_clients
from engine.compute.backend import cpu
from engine.errors import Refusal
from engine.learning.choice import with_learner
from engine.run import Run
from tests.engine.books import book as empty
from tests.support import model

MISSING = "The neural learner needs PyTorch, which is not installed.*its neural extra"


@pytest.fixture
def torch_is(monkeypatch):
    real = metadata.version

    def install(found):
        def version(package):
            if package == "torch" and not found:
                raise metadata.PackageNotFoundError(package)
            return found if package == "torch" else real(package)

        monkeypatch.setattr(metadata, "version", version)

    return install


def test_a_post_is_refused_whole(book, torch_is):
    torch_is(None)
    before = book.balances()
    raised = {"type": "capital_raised", "date": "2026-01-05", "amount": "5"}
    with pytest.raises(Refusal, match=f"field learner: {MISSING}"):
        book.post(raised, model(learner="neural"))
    assert book.balances() == before


def test_the_option_is_blamed_when_it_made_the_choice(torch_is):
    torch_is(None)
    with pytest.raises(Refusal, match=f"^--learner: {MISSING}"):
        with_learner(empty(), "neural")


def test_a_broken_installation_is_named(torch_is, monkeypatch):
    torch_is("2.13.0")
    monkeypatch.setitem(sys.modules, "engine.learning.neural", None)
    with pytest.raises(Refusal, match="needs PyTorch, which does not load"):
        Run(empty(learner="neural"), cpu())


def test_caches_keep_learners_and_versions_of_pytorch_apart(torch_is):
    found = []
    for version in ("2.13.0", "2.14.0"):
        torch_is(version)
        books = [with_learner(empty(), name) for name in ("regression", "constant", "neural")]
        found.append([key(b, "cpu") for b in books for key in (valuation_key, setting_key)])
    assert found[0][:4] == found[1][:4]
    assert len({*found[0], *found[1]}) == 8


@pytest.mark.parametrize("version", [None, "2.14.0"])
def test_a_worker_needs_the_same_pytorch(torch_is, version):
    torch_is(version)
    with pytest.raises(Refusal, match=r"--cluster: A worker lacks PyTorch 2\.13\.0"):
        sum_clients(empty(learner="neural"), None, "cpu", engine_digest(), "PyTorch 2.13.0")


@pytest.mark.slow
def test_regression_never_imports_pytorch():
    script = """
import sys
import api.cli
from engine.valuation import value_portfolio
from tests.engine.books import book, forward, netting_set
assert value_portfolio(book(netting_set("A", forward(1e6, 9e5, 90)), paths=64)).kva > 0
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
