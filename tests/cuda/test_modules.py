"""What holds for every module of kernels, whoever adds one."""

import pytest
from support.emulator import ORDERS, Violation

from gpucodec._backends.cuda import driver, layer_kernels, run_check
from gpucodec._backends.cuda.modules import all_modules

MODULES = all_modules()
# The wavelets share one source, and the two defaults between them reach all of it.
RARE_WAVELETS = layer_kernels.WAVELETS.keys() - {"cdf53", "cdf97"}


def barriers_of(name):
    """Lines, counted from one."""
    lines = MODULES[name].source.splitlines()
    return [number for number, line in enumerate(lines, 1) if "__syncthreads()" in line.partition("//")[0]]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in RARE_WAVELETS)) for name in MODULES]
)
def test_each_module_passes_its_own_check(cupy, name):
    assert run_check(driver.gpu_at(cupy, 0), MODULES[name]) is None


@pytest.mark.slow
@pytest.mark.emulated
@pytest.mark.parametrize("name", sorted(MODULES.keys() - RARE_WAVELETS))
def test_the_check_launches_every_kernel_and_no_warps_race(emulate, name):
    with emulate(build="watched") as gpu:
        assert run_check(driver.gpu_at(gpu.cupy, 0), MODULES[name]) is None
    assert sum(f" {kernel}(" in MODULES[name].source for kernel in gpu.counts.launches) == MODULES[
        name
    ].source.count("__global__")


def fails_without_barrier(emulate, module, line, order):
    try:
        with emulate(build="watched", order=order, skipped_barrier=(module.source, line)) as gpu:
            return run_check(driver.gpu_at(gpu.cupy, 0), module) is not None
    except Violation as violation:
        return "race" in str(violation) or "only some" in str(violation)


@pytest.mark.slow
@pytest.mark.emulated
@pytest.mark.parametrize(
    ("name", "line"),
    [(name, line) for name in sorted(MODULES.keys() - RARE_WAVELETS) for line in barriers_of(name)],
)
def test_the_test_above_fails_without_any_one_barrier(emulate, name, line):
    assert any(fails_without_barrier(emulate, MODULES[name], line, order) for order in ORDERS)
