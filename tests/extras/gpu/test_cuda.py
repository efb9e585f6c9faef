"""What can be proved of the CUDA back end with no GPU, and parity on a real one if it is there."""

import gc
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import numba
import numpy as np
import pytest
from cuda.bindings import nvjitlink
from numba import cuda

from engine.compute import backend as backends
from engine.compute.backend import backend_named, cpu
from engine.compute.cuda import Cuda
from engine.compute.device import device_kernel
from engine.compute.kernel import Kernel
from engine.errors import Refusal
from engine.options import Options
from engine.risk.moves import Move, moved
from engine.risk.revaluing import Revaluer
from engine.risk.reverse import reverse_stress
from engine.valuation import value_portfolio
from tests.engine.books import mixed_book
from tests.extras.gpu.job import cleared_book, results, service_profile, small_book
from tests.extras.gpu.stand_in import DeviceArray, StandIn

EVERYTHING = "valuation", "allocation", "measures", "run-off"
# Polynomial tables do not depend on the paths, and are built on the host.
HOST_KERNELS = {
    "engine.contingent.rates.state_tables._sum_bonds",
    "engine.contingent.rates.state_tables._roll_back",
    "engine.exposure.tables._tabulate",
}


def name_of(kernel):
    return f"{kernel.body.__module__}.{kernel.body.__name__}"


def assert_same(got, expected, tolerance):
    """Amounts below a thousandth of the book's, such as errors, are held to that scale."""
    floor = tolerance * 1e-3 * abs(expected["/valuation/mtm"])
    assert got == pytest.approx(expected, rel=tolerance, abs=floor)
    assert min(got[f"/valuation/{name}"] for name in ("cva", "fva", "mva", "ec", "kva")) > 0


class HostLaunches(Cuda):
    """The stand-in's rules for arrays at full speed: the CPU does each launch."""

    def __init__(self):
        super().__init__(StandIn(), lambda array: array.inner, memory_bytes=10**10)
        self.signatures = {}

    def run(self, kernel, count, *arguments, work=0):
        converted = self._converted(arguments)
        self.signatures.setdefault(kernel, set()).add(numba.typeof(converted))
        cpu().run(kernel, count, *converted, work=work)


@pytest.fixture
def stand_in(monkeypatch):
    backend = HostLaunches()
    monkeypatch.setattr(backends, "gpu", lambda: backend)
    return backend


def simulated(job, size):
    command = [sys.executable, "-W", "error", "-m", "tests.extras.gpu.job", job, *map(str, size)]
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_simulator_equals_the_cpu():
    size = 96, 8
    assert_same(simulated("book", size), results("cpu", small_book(*size)), 1e-9)


def test_and_so_it_does_for_a_clearing_service():
    size = 96, 8
    (figures, kept), expected = (
        simulated("service", size),
        service_profile(cpu(), cleared_book(*size)),
    )
    assert figures == pytest.approx(expected[0], rel=1e-9)
    assert kept == pytest.approx(expected[1], rel=2 * float(np.finfo(np.float32).eps))
    assert max(figures) > 0


def test_every_analysis_keeps_to_cupys_rules(stand_in):
    portfolio = cleared_book(2048, 400)
    assert_same(results("cuda", portfolio, EVERYTHING), results("cpu", portfolio, EVERYTHING), 1e-9)


def test_the_reverse_stress_keeps_to_cupys_rules(stand_in):
    def described(backend):
        found = reverse_stress(
            small_book(256, 400), Options(backend=backend), cet1=2e6, horizon=0.5, worst=3
        )
        rankings = found.depletion, found.funding
        scenarios = [scenario for ranking in rankings for scenario in ranking.worst]
        defaults = [[(d.name, d.kind, d.years) for d in s.defaults] for s in scenarios]
        figures = [*found.shortfall, *found.exhausted, *(x for r in rankings for x in r.mean)]
        for scenario in scenarios:
            figures += [scenario.amount, *scenario.chance, *(m.level for m in scenario.market)]
        return defaults, figures

    (defaults, figures), expected = described("cuda"), described("cpu")
    assert (defaults, figures) == (expected[0], pytest.approx(expected[1], rel=1e-6))
    assert {kind for own in defaults for _, kind, _ in own} == {"client", "close_out", "reference"}
    assert stand_in.signatures


def test_sensitivities_keep_to_cupys_rules(stand_in):
    portfolio = small_book(256, 40)
    after = moved(portfolio, Move("credit:A", by=0.01))
    got, expected = (
        Revaluer(portfolio, Options(backend=backend)).change_to(after).figures
        for backend in ("cuda", "cpu")
    )
    assert got == pytest.approx(expected, rel=1e-6)
    assert got["cva"] != 0


def test_the_stand_in_refuses_what_cupy_would():
    xp = StandIn()
    on_device = xp.ones(3)
    for misuse in (
        lambda: on_device + np.ones(3),
        lambda: np.asarray(on_device),
        lambda: xp.exp(np.ones(3)),
        lambda: xp.exp(on_device, where=True),
    ):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(AttributeError):
        xp.nanquantile(on_device, 0.5)
    assert isinstance(on_device.sum(), DeviceArray)


def test_what_returns_to_the_host_does_not_grow_with_the_paths(stand_in):
    crossed = []
    for paths in (1024, 4096):
        stand_in.xp.bytes_to_host = 0
        value_portfolio(mixed_book(paths=paths, default_draws=2), Options(backend="cuda"))
        crossed.append(stand_in.xp.bytes_to_host)
    assert crossed[0] == crossed[1] > 0


def assembled(kernel, arguments, capability):
    """The cubin's size, and the assembler's report."""
    signature = numba.void(numba.int64, numba.int64, numba.float64[:, ::1], arguments)
    device = SimpleNamespace(compute_capability=capability)
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device):
        ptx = cuda.compile_ptx(device_kernel(kernel).py_func, signature, cc=capability)[0].encode()
    options = ["-arch=sm_{}{}".format(*capability), "-verbose", "-no-cache"]
    link = nvjitlink.create(len(options), options)
    nvjitlink.add_data(link, nvjitlink.InputType.PTX, ptx, len(ptx), "kernel.ptx")
    nvjitlink.complete(link)
    report = bytearray(nvjitlink.get_info_log_size(link))
    nvjitlink.get_info_log(link, report)
    return nvjitlink.get_linked_cubin_size(link), report.decode()


@pytest.mark.parametrize("capability", [(8, 0), (9, 0)], ids=["sm_80", "sm_90"])
def test_every_kernel_compiles_to_a_cubin_with_no_spills(stand_in, capability):
    results("cuda", cleared_book(64, 40), EVERYTHING)
    defined = {name_of(k) for k in gc.get_objects() if type(k) is Kernel}
    launched = set(map(name_of, stand_in.signatures))
    assert {name for name in defined if name.startswith("engine.")} - launched == HOST_KERNELS
    spills = {}
    for kernel, signatures in stand_in.signatures.items():
        for arguments in signatures:
            size, report = assembled(kernel, arguments, capability)
            counts = re.findall(r"(\d+) bytes spill (?:stores|loads)", report)
            assert size > 0
            assert counts, report
            spills[name_of(kernel)] = spills.get(name_of(kernel), 0) + sum(map(int, counts))
    assert spills == dict.fromkeys(launched, 0)


@pytest.mark.skipif(cuda.is_available(), reason="there is a GPU")
def test_with_no_gpu_auto_is_the_cpu_and_cuda_says_what_is_missing():
    assert backend_named("auto").name == "cpu"
    with pytest.raises(Refusal, match=r"no GPU answers .* NVIDIA driver"):
        backend_named("cuda")


@pytest.mark.skipif(not cuda.is_available(), reason="there is no GPU")
def test_a_real_gpu_equals_the_cpu():
    assert backend_named("auto").name == "cuda"
    for portfolio, tolerance in ((small_book(96, 8), 1e-9), (cleared_book(8192, 400), 1e-7)):
        assert_same(results("cuda", portfolio), results("cpu", portfolio), tolerance)
