import numpy as np

from engine.compute.backend import Cpu
from engine.compute.kernel import Kernel
from engine.exposure import profile as field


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
