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
