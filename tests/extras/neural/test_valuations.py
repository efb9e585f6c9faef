"""The neural learner in whole valuations: repeatable wherever it runs, and safe to be without."""

import sys
import tracemalloc
from importlib import metadata
from types import SimpleNamespace

import pytest
import torch
from distributed import LocalCluster

from engine.caching.cache import Cache
from engine.compute import backend as backends
from engine.compute.backend import Cpu, cpu
from engine.csa import Csa
from engine.errors import Refusal
from engine.gathering import gather_afresh
from engine.learning.choice import with_learner
from engine.learning.network import Network
from engine.learning.tensors import tensor_of
from engine.options import Options
from engine.run import Run
from engine.validation.fitted import Fitted
from engine.validation.twin import twin_errors
from engine.valuation import value_gathered, value_portfolio
from tests import support
from tests.engine import books
from tests.engine.books import forward, netting_set, with_market, with_model, with_sets
from tests.extras.gpu.job import results, small_book
from tests.extras.gpu.test_cuda import EVERYTHING, HostLaunches, assert_same

CSA = Csa(posted_im_level=0.99, received_im_level=0.75, im_funding="specialist_lender")
LEARNED = "cva", "mva", "fva", "ec", "kva"


def clients(count=1, days=20, paths=512):
    sets = [netting_set(f"C{n}", forward((n + 1) * 1e6, (n + 1) * 8e5, days)) for n in range(count)]
    margined = netting_set("M", forward(-5e6, -4.5e6, days), csa=CSA, margin_period_days=7)
    return books.book(*sets, margined, paths=paths, learner="neural")


@pytest.fixture(scope="module")
def valued():
    return value_portfolio(clients())


def test_the_bits_do_not_depend_on_threads_or_on_pytorchs_own_seed():
    portfolio, before, found = clients(7), torch.get_num_threads(), []
    try:
        for threads in (1, 3):  # With three, two clients are fitted side by side.
            torch.set_num_threads(threads)
            state = torch.manual_seed(threads).get_state()
            found.append(value_gathered(gather_afresh(Run(portfolio, Cpu(threads)))))
            assert torch.get_num_threads() == threads
            assert torch.equal(torch.get_rng_state(), state)
    finally:
        torch.set_num_threads(before)
    assert found[0] == found[1]


def test_a_cache_gives_the_bits_of_a_fresh_run_and_never_the_other_learners(valued):
    options, portfolio = Options(cache=Cache()), clients()
    regression = value_portfolio(with_learner(portfolio, "regression"), options)
    value_portfolio(with_sets(portfolio, netting_set("C0", forward(1e6, 7e5, 10))), options)
    assert value_portfolio(portfolio, options) == valued
    assert valued.kva != regression.kva
    for name in LEARNED:
        assert getattr(valued, name) == pytest.approx(getattr(regression, name), rel=0.05)


@pytest.mark.filterwarnings("default")
def test_a_cluster_gives_the_bits_of_one_process(valued, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, threads_per_worker=2, local_directory=str(tmp_path), **local
    ) as cluster:
        assert value_portfolio(clients(), Options(cluster=cluster.scheduler_address)) == valued


def test_a_change_in_the_last_digits_of_an_input_stays_there():
    portfolio = clients(days=500)
    nudged = with_market(portfolio, fx={"USD": 0.9 * (1 + 1e-14)})
    first, second = value_portfolio(portfolio), value_portfolio(nudged)
    for name in LEARNED:
        assert getattr(second, name) == pytest.approx(getattr(first, name), rel=1e-8)


def test_fresh_paths_are_valued_with_no_training(monkeypatch):
    fitted = Fitted(clients(days=200, paths=2048))
    monkeypatch.delattr(Network, "trained")
    assert twin_errors(fitted, fitted.nodes[1], rounds=1).figures["reserve"].error < 0.05


def test_the_estimate_of_memory_covers_the_peak(valued, monkeypatch):
    portfolio = with_model(clients(), paths=16_384)
    tracemalloc.start()
    try:
        value_gathered(gather_afresh(Run(portfolio, Cpu(1))))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(cpu(), "memory_bytes", peak)
    with pytest.raises(Refusal, match="GB of memory"):
        Run(portfolio, cpu())


def test_every_analysis_keeps_to_cupys_rules(monkeypatch):
    """The stand-in lends its memory by DLPack, and refuses any other way in or out."""
    monkeypatch.setattr(backends, "gpu", HostLaunches)
    portfolio = with_learner(small_book(256, 10), "neural")
    assert_same(results("cuda", portfolio, EVERYTHING), results("cpu", portfolio, EVERYTHING), 1e-7)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_pytorch_that_sees_no_gpu_says_so():
    with pytest.raises(Refusal, match=r"cannot use the GPU.*build for CUDA 13"):
        tensor_of(SimpleNamespace(__dlpack_device__=lambda: (2, 0)))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
def test_a_real_gpu_equals_the_cpu():
    portfolio = with_learner(small_book(2048, 400), "neural")
    assert_same(results("cuda", portfolio), results("cpu", portfolio), 1e-6)


def test_without_pytorch_a_stored_book_reports_and_can_go_back(book, xva, write, monkeypatch):
    deal = support.deal("F", support.forward(maturity="2026-01-25"))
    book.post(support.model(volatility=0.1, learner="neural"), deal)
    xva("verify", "--recompute")
    balances, real = xva("balances", "--json").json(), metadata.version
    monkeypatch.setattr(metadata, "version", lambda p: real("absent" if p == "torch" else p))
    monkeypatch.setitem(sys.modules, "engine.learning.neural", None)

    with pytest.raises(Refusal, match="needs PyTorch, which is not installed"):
        book.post(support.market(usd=0.95))
    with pytest.raises(Refusal, match="Recompute it where the neural extra works"):
        book.verify(recompute=True)
    assert xva("balances", "--json").json() == balances
    for command in ("verify", "journal", "report balance-sheet", "report explain"):
        xva(*command.split())
    book.post(support.model(volatility=0.1), support.market(usd=0.95))
    assert xva("balances", "--json").json() != balances
