"""What holds for every module of kernels."""

import pytest

from gpucodec._backends.cuda import driver, modules, run_check


@pytest.mark.parametrize("name", modules.all_modules())
def test_each_module_passes_its_own_check(cupy, name):
    assert run_check(driver.gpu_at(cupy, 0), modules.all_modules()[name]) is None
