"""How near the hottest CPU kernels come to what the machine can do."""

import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from engine.arrays import Array
from engine.compute.backend import Cpu, cpu
from engine.compute.kernel import Kernel, kernel
from engine.compute.maths import polynomial
from xva import value

_ROUNDS, _POWERS = 2000, (0.1, 0.2) * 4 + (0.1,)
Needs = tuple[float, float]
"""The operations that a launch needs, and the bytes that it must touch."""


@kernel(block=1024)
def _multiply_and_add(lo: int, hi: int, x: Array) -> None:
    for _ in range(_ROUNDS):
        for p in range(lo, hi):
            x[p] = polynomial(_POWERS, x[p])


@kernel(block=1024)
def _stream(lo: int, hi: int, a: Array, b: Array, out: Array) -> None:
    for p in range(lo, hi):
        out[p] = a[p] + 3.0 * b[p]


def _best_seconds(work: Callable[[], None]) -> float:
    times = []
    for _ in range(12):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peaks() -> Needs:
    """Floating-point operations a second from cache, and bytes a second from memory."""
    backend, small, large = cpu(), 1 << 17, 1 << 25
    x, rows = backend.xp.zeros(small), backend.xp.zeros((3, large))
    arithmetic = _best_seconds(lambda: backend.run(_multiply_and_add, small, x))
    memory = _best_seconds(lambda: backend.run(_stream, large, *rows))
    return 2 * (len(_POWERS) - 1) * _ROUNDS * small / arithmetic, 24 * large / memory


def _evaluate(paths: int, *arguments: Array) -> Needs:
    _, terms, _, lags, *_, values, outlook = arguments
    views, legs = 2 + 2 * bool(len(outlook)), int((terms > 0).sum())
    operations = 2 * views * (terms.sum() + legs) + 4 * lags.any(axis=2).sum()
    return paths * operations, 8 * paths * legs + values.nbytes + outlook.nbytes


def _cross(_: int, left: Array, right: Array, gram: Array, __: Array) -> Needs:
    rows = left.shape[1]
    products = rows * right.shape[1] + bool(gram.size) * rows * (rows + 1) // 2
    return 2 * products * left.size / rows, left.nbytes + right.nbytes


def _combine(_: int, weights: Array, features: Array, out: Array) -> Needs:
    return 2 * features.size * weights.shape[2], features.nbytes + out.nbytes


def _guess(paths: int, *arguments: Any) -> Needs:
    clients, _, shock_odds, services, _, _, out = arguments[4:]
    bells = clients + len(shock_odds) + len(services) + 1
    # Each bell's tail is taken six times, at 16 operations; setting and summing it takes 45.
    return out[0].size * bells * (6 * 16 + 45), 20 * clients * paths + 1.8 * out.nbytes


def _add_clients(paths: int, *arguments: Any) -> Needs:
    clients, totals = arguments[4], arguments[-1]
    touched = clients * (48 * paths + 12 * totals[0].size) + totals.nbytes
    return clients * (2 * totals.size + 40 * paths), touched


def _accumulate(_: int, *arguments: Any) -> Needs:
    arrays = {id(array): array for array in arguments[4:]}.values()
    return 100 * arguments[-2][:, 0].size, sum(array.nbytes for array in arrays)


_NEEDS = {f.__name__: f for f in (_evaluate, _cross, _combine, _guess, _add_clients, _accumulate)}


def report(files: list[Path]) -> list[list[str]]:
    totals: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
    run = Cpu.run

    def timed(backend: Cpu, launched: Kernel, count: int, *arguments: Any, work: int = 0) -> None:
        began = time.perf_counter()
        run(backend, launched, count, *arguments, work=work)
        seconds, name = time.perf_counter() - began, launched.body.__name__
        needs = _NEEDS[name](count, *arguments) if name in _NEEDS else (0, 0)
        totals[name] = [sum(pair) for pair in zip(totals[name], (seconds, *needs), strict=True)]

    value(*files, paths=64, backend="cpu")
    with mock.patch.object(Cpu, "run", timed):
        value(*files, backend="cpu")
    (operations, bandwidth), in_all = peaks(), sum(seconds for seconds, _, _ in totals.values())
    limits = f"Of {operations / 1e9:.0f} GFLOP/s", f"Of {bandwidth / 1e9:.0f} GB/s"
    rows = [["Kernel", "Share of kernel time", *limits]]
    for name in sorted(_NEEDS, key=lambda name: -totals[name][0]):
        seconds, done, touched = totals[name]
        shares = seconds / in_all, done / seconds / operations, touched / seconds / bandwidth
        rows.append([f"`{name}`", *(f"{share:.0%}" for share in shares)])
    return rows
