"""The real compiler takes every kernel, with the back end's own source and options."""

import re

import pytest
from support import nvrtc

from gpucodec._backends.cuda import modules

pytestmark = pytest.mark.nvrtc


@pytest.fixture(autouse=True)
def _needs_nvrtc():
    if reason := nvrtc.missing():
        pytest.skip(reason)


def _cases():
    """The rarer wavelets share their source with the defaults, so two architectures do for them."""
    oldest, *_, newest = nvrtc.ARCHITECTURES
    for name in modules.all_modules():
        for architecture in (oldest, newest) if name.startswith(("iupilw", "dd")) else nvrtc.ARCHITECTURES:
            quick = (name, architecture) == ("maps", oldest)
            yield pytest.param(name, architecture, marks=[] if quick else pytest.mark.slow)


@pytest.mark.parametrize(("module", "architecture"), list(_cases()))
def test_every_kernel_compiles_without_spills_warnings_or_fused_arithmetic(module, architecture):
    compiled = nvrtc.compile_module(module, architecture)
    assert compiled.remarks == []
    assert len(compiled.kernels) == modules.all_modules()[module].source.count("__global__")
    for name, used in compiled.kernels.items():
        assert (name, used.spills, used.stack) == (name, 0, 0)
        assert 0 < used.registers <= 64
        assert used.shared <= 48 * 1024
    # ptxas may fuse a multiplication and an addition unless each names its rounding.
    assert re.findall(r"\b(?:(?:fma|mad)[.a-z]*|(?:add|sub|mul)(?:\.ftz)?)\.f32", compiled.ptx) == []


def test_warnings_and_fused_arithmetic_would_be_seen():
    source = 'extern "C" __global__ void k(float* x) { int unused; x[0] = x[1] * x[2] + x[3]; }'
    compiled = nvrtc.compile_module("maps", 80, source, options=())
    assert any("warning" in line for line in compiled.remarks)
    assert "fma.rn" in compiled.ptx
