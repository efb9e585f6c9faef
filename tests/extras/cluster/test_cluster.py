"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster

from engine import cluster as ours
from engine.allocation import allocate
from engine.errors import Refusal
from engine.options import Options
from engine.valuation import value_portfolio
from tests.engine.books import book, forward, mixed_book, netting_set, swap
from tests.engine.cleared import mixed_cleared_book, nine_members

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as started:
        yield started


def many_clients():
    """Enough that each task pools some of its own."""
    sets = [
        netting_set(
            f"C{n}", forward((n + 1) * 1e5, (n + 1) * 8e4, 100 + 7 * n), swap(maturity="2028-01-05")
        )
        for n in range(120)
    ]
    shocks = [{"names": ["C3", "C50", "C119"], "hazard_rate": 0.01}]
    wrong_way = {
        "credit": {name: {"mean_reversion": 0.5, "volatility": 0.1} for name in ("C3", "BANK")},
        "correlations": [
            {"between": [f"credit:{n}", "fx:USD"], "value": 0.5} for n in ("C3", "BANK")
        ],
        "jumps_at_default": {"C50": {"fx:USD": 0.2}},
    }
    return book(
        *sets, paths=1024, common_shocks=shocks, rates=mixed_book().model.rates, **wrong_way
    )


def test_a_cluster_gives_the_bits_of_one_process(cluster):
    address = cluster.scheduler_address
    for portfolio in (mixed_book(), many_clients(), book(), mixed_cleared_book(), nine_members()):
        assert value_portfolio(portfolio, Options(cluster=address)) == value_portfolio(portfolio)
    assert allocate(mixed_book(), Options(cluster=address)) == allocate(mixed_book())


def test_also_when_a_worker_is_killed_in_mid_run(cluster):
    portfolio, killed = many_clients(), []
    with Client(cluster, set_as_default=False) as client:
        processes = client.run(os.getpid)

        def kill_a_busy_worker(stage, done, total):
            if stage == "clients" and 0 < done < total and not killed:
                busy = next(worker for worker, tasks in client.processing().items() if tasks)
                os.kill(processes[busy], signal.SIGKILL)
                killed.append(busy)

        address = cluster.scheduler_address
        result = value_portfolio(portfolio, Options(cluster=address, progress=kill_a_busy_worker))
        client.wait_for_workers(2)
        assert killed[0] not in client.nthreads()
    assert result == value_portfolio(portfolio)


def test_a_worker_with_another_engine_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(ours, "engine_digest", lambda: "edited")
    with pytest.raises(Refusal, match="another version of xva-ledger"):
        value_portfolio(mixed_book(), Options(cluster=cluster.scheduler_address))


def test_a_scheduler_that_does_not_answer_gets_a_plain_message(monkeypatch):
    monkeypatch.setattr(ours, "_PATIENCE_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(Refusal, match=f"The cluster at {address} did not finish"):
            value_portfolio(mixed_book(), Options(cluster=address))
