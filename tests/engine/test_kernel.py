import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
from llvmlite.binding import Linkage

from engine.compute.backend import Cpu
from engine.compute.kernel import Kernel
from engine.exposure import profile as field
from engine.learning.products import tile

SUM_OF_SIZES = """
import numpy as np
from engine.compute.backend import Cpu
from engine.exposure.initial_margin import VOLATILITY, _sum_sizes

normal, out = np.random.default_rng(0).normal, np.zeros((2, 2, 9, 2))
value, closed = normal(size=(2, 9, 2, 1999))
Cpu(1).run(_sum_sizes, 2, value, closed, normal(size=(9, VOLATILITY + 1, 1999)), out)
print(_sum_sizes.on_cpu.stats.cache_hits.total(), out.tobytes().hex())
"""


def test_a_kernel_gives_the_same_bits_freshly_compiled_as_from_the_disk_cache(tmp_path):
    def run():
        return subprocess.check_output(
            [sys.executable, "-c", SUM_OF_SIZES],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            text=True,
        ).split()

    (hits_at_first, compiled), (hits_later, loaded) = run(), run()
    assert (hits_at_first, hits_later) == ("0", "1")
    assert compiled == loaded


def test_no_other_kernel_can_stand_in_for_a_function_that_a_kernel_calls(monkeypatch, tmp_path):
    def sum_twice(lo, hi, rows, out):
        tile(rows, 0, rows, 0, slice(0, 5), out[0])
        tile(rows, 0, rows, 0, slice(5, 8), out[1])

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    twice, out = Kernel(sum_twice, 1, False), np.zeros((2, 1, 1))
    Cpu(1).run(twice, 1, np.ones((1, 8)), out)
    assert out.ravel().tolist() == [5, 3]
    (compiled,) = twice.on_cpu.overloads.values()
    functions = compiled.library.get_defined_functions()
    assert {f.linkage for f in functions if "tile" in f.name} == {Linkage.internal}


def test_renumbering_a_row_gives_a_kernel_another_name_in_the_disk_cache(monkeypatch):
    def clear_reserve(lo, hi, rows):
        for p in range(lo, hi):
            rows[field.RESERVE, p] = 0.0

    def name():
        return Kernel(clear_reserve, 256, False).on_cpu.__name__

    before = name()
    assert name() == before
    monkeypatch.setattr(field, "RESERVE", field.RESERVE + 1)
    assert name() != before


def test_threads_fill_all_of_a_large_array_also_when_a_helper_asks_for_it():
    backend, shape = Cpu(2), (3, 200_001)
    assert np.all(backend.xp.full(shape, 1.5) == 1.5)
    # The only helper cannot wait for itself. This array has the buffer of the first.
    assert not backend._helpers.submit(backend.xp.zeros, shape).result(timeout=60).any()
