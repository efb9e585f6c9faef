"""A cached result equals a fresh one, bit for bit, and redoes only what changed."""

import os
import random
from dataclasses import replace

import numpy as np
import pytest

from engine import run
from engine.allocation import allocate
from engine.caching import keys
from engine.caching.cache import Cache
from engine.caching.disk import Entry, Folder
from engine.compute.backend import cpu
from engine.errors import Refusal
from engine.market import Credit
from engine.options import Options
from engine.portfolio import Deal, Margin
from engine.valuation import value_portfolio
from tests.engine.books import (
    book,
    day,
    forward,
    mixed_book,
    netting_set,
    with_market,
    with_model,
    with_sets,
)

GIGABYTE = 10**9


@pytest.fixture
def profiled(monkeypatch):
    """The clients that were simulated since the list was last cleared."""
    keys_seen, profile = [], run.Run.profile
    monkeypatch.setattr(run.Run, "profile", lambda r, key: keys_seen.append(key) or profile(r, key))
    return keys_seen


def crowd(clients=18):
    """More clients than are kept by name, growing in size."""
    sets = [
        netting_set(f"C{n:02}", forward((n + 1) * 1e6, (n + 1) * 8e5, 30)) for n in range(clients)
    ]
    shocks = [{"names": ["C00", "C01", f"C{clients - 1}"], "hazard_rate": 0.01}]
    return book(*sets, paths=256, common_shocks=shocks)


def with_deal(portfolio, netting_set, product):
    old = portfolio.netting_sets[netting_set]
    name = f"{netting_set}/{len(old.deals) + 1}"
    return with_sets(portfolio, replace(old, deals={**old.deals, name: Deal(name, product)}))


def cached(portfolio, cache, profiled):
    fresh = value_portfolio(portfolio)
    profiled.clear()
    assert value_portfolio(portfolio, Options(cache=cache)) == fresh
    return sorted(profiled)


def test_each_change_redoes_only_what_depends_on_it(profiled):
    cache, portfolio = Cache(), mixed_book(paths=256, steps_per_year=1)
    both = ["client:A", "client:B"]
    changes = [
        (lambda p: p, both),
        (lambda p: p, []),
        (lambda p: with_deal(p, "B-1", forward(1e6, 1e6, 3000)), ["client:B"]),
        (lambda p: replace(p, hurdle_rate=0.2, es_level=0.99), []),
        (
            lambda p: with_market(p, credit={"A": Credit(hazard_rate=0.03, recovery=0.4)}),
            ["client:A"],
        ),
        (
            lambda p: with_sets(p, replace(p.netting_sets["B-2"], margin=Margin({"EUR": 9}))),
            ["client:B"],
        ),
        (lambda p: with_market(p, credit={"BANK": Credit(hazard_rate=0.03, recovery=0.4)}), both),
        (lambda p: with_market(p, fx={"USD": 0.91}), both),
        (lambda p: with_model(p, seed=2), both),
        (lambda p: with_model(p, correlations=[]), both),
    ]
    for change, redone in changes:
        portfolio = change(portfolio)
        assert cached(portfolio, cache, profiled) == redone
    assert allocate(portfolio, Options(cache=cache)) == allocate(portfolio)


def test_a_pooled_client_is_taken_out_and_put_back(profiled):
    cache, portfolio = Cache(), crowd()
    cached(portfolio, cache, profiled)
    small = with_deal(portfolio, "C01-1", forward(1e3, 1e3, 60))
    assert cached(small, cache, profiled) == ["client:C01", "client:C01"]  # As it was, and is.
    large = with_deal(small, "C01-1", forward(5e7, 3e7, 30))
    assert cached(large, cache, profiled) == ["client:C01"]
    # It shrinks back, and the client that it had pushed into the pool comes out again.
    assert cached(replace(portfolio, hurdle_rate=0.2), cache, profiled) == ["client:C01"]


@pytest.mark.parametrize("seed", range(3))
def test_random_histories_through_a_small_disk_cache_equal_fresh_runs(seed, tmp_path, profiled):
    rng, portfolio = random.Random(seed), crowd(16)
    for _ in range(5):
        cache = Cache(Folder(tmp_path, rng.choice([8, 100]) * 10**6))
        cache.earlier = rng.choice([portfolio, portfolio, None])
        name = rng.choice(
            sorted(n for n, s in portfolio.netting_sets.items() if not s.defaulted_on)
        )
        client = portfolio.netting_sets[name]
        portfolio = rng.choice(
            [
                with_deal(
                    portfolio, name, forward(10 ** rng.uniform(4, 8), 1e4, rng.randint(5, 90))
                ),
                with_sets(portfolio, replace(client, deals={})),
                with_sets(portfolio, replace(client, defaulted_on=day(0))),
            ]
        )
        cached(portfolio, cache, profiled)


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) * 2 // 3] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.unlink(),
        lambda file: os.truncate(file, 0),
        lambda file: os.truncate(file, file.stat().st_size - 1),
        flip_a_byte,
        lambda file: file.write_bytes(b"\xff" * 100),
    ],
    ids=["deleted", "emptied", "truncated", "flipped", "overwritten"],
)
def test_a_damaged_file_costs_only_time(damage, tmp_path, profiled):
    portfolio = book(netting_set("A", forward(1e6, 8e5, 30)), paths=256)
    assert cached(portfolio, Cache(Folder(tmp_path, GIGABYTE)), profiled) == ["client:A"]
    assert (
        cached(replace(portfolio, es_level=0.9), Cache(Folder(tmp_path, GIGABYTE)), profiled) == []
    )
    for file in tmp_path.iterdir():
        damage(file)
    assert cached(portfolio, Cache(Folder(tmp_path, GIGABYTE)), profiled) == ["client:A"]


def test_another_engine_does_not_read_this_ones_files(tmp_path, profiled, monkeypatch):
    portfolio = book(netting_set("A", forward(1e6, 8e5, 30)), paths=256)
    cached(portfolio, Cache(Folder(tmp_path, GIGABYTE)), profiled)
    monkeypatch.setattr(keys, "engine_digest", lambda: "edited")
    assert cached(portfolio, Cache(Folder(tmp_path, GIGABYTE)), profiled) == ["client:A"]


def test_a_file_under_another_key_is_not_read(tmp_path):
    folder = Folder(tmp_path, GIGABYTE)
    folder.write("first", Entry(1, {}))
    (file,) = tmp_path.iterdir()
    file.rename(file.with_stem("second"))
    assert folder.read("second") is None


def test_both_tiers_keep_to_their_limits_and_drop_the_least_recently_used(tmp_path):
    (tmp_path / "notes.txt").write_text("not ours")
    on_disk, in_memory = Cache(Folder(tmp_path, 9 * 10**6), 0), Cache(None, 9 * 10**6)
    for cache in (on_disk, in_memory):
        for key in range(7):
            cache.put(str(key), Entry(key, {"a": np.zeros(250_000)}), cpu())
            assert cache.get("0", cpu()).facts == 0
            for file in tmp_path.iterdir():  # File times can be coarser than these writes.
                os.utime(file, (0, file.stat().st_mtime - 1))
        assert [key for key in range(7) if cache.get(str(key), cpu())] == [0, 4, 5, 6]
    assert (tmp_path / "notes.txt").exists()


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path, profiled):
    (tmp_path / "taken").write_text("")
    portfolio = book(netting_set("A", forward(1e6, 8e5, 30)), paths=256)
    assert cached(portfolio, Cache(Folder(tmp_path / "taken", GIGABYTE)), profiled) == ["client:A"]


def test_a_limit_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("XVA_CACHE_MB", "2GB")
    with pytest.raises(Refusal, match="XVA_CACHE_MB: '2GB' is not a whole number"):
        Cache.of_user()
