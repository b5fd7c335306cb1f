"""The same tests run on the emulator and, where there is one, on a real device."""

import os
from contextlib import contextmanager

import pytest
from support import emulator

from gpucodec import BackendError
from gpucodec._backends.cuda import driver

BUILD = os.environ.get("GPUCODEC_EMULATOR_BUILD", "plain")
"""test_sanitised.py runs other tests again, with "sanitised" here."""


def _places(*orders):
    marks = {"shuffled": [pytest.mark.emulated]}
    emulated = [pytest.param(o, marks=marks.get(o, [pytest.mark.emulated, pytest.mark.slow])) for o in orders]
    return [*emulated, pytest.param("gpu", marks=pytest.mark.gpu)]


def _emulated(**options):
    if reason := emulator.missing():
        pytest.skip(reason)
    return emulator.emulated_gpu(**{"build": BUILD, **options})


@contextmanager
def _cupy_at(place):
    if place != "gpu":
        with _emulated(order=place) as emulation:
            yield emulation.cupy
        return
    try:
        cupy = driver.load()
        driver.count_devices(cupy)  # a device that is there but fails its check must fail the tests
    except BackendError as error:
        pytest.skip(f"needs a GPU: {error}")
    yield cupy


@pytest.fixture(params=_places("shuffled"))
def cupy(request):
    with _cupy_at(request.param) as module:
        yield module


@pytest.fixture(params=_places(*emulator.ORDERS))
def cupy_in_each_order(request):
    with _cupy_at(request.param) as module:
        yield module


@pytest.fixture
def emulate(monkeypatch):
    """`emulated_gpu`, for tests that count, starve or break the device."""
    # CuPy collects garbage each time that memory runs out, which is slow in a process as large as this.
    monkeypatch.setattr("gc.collect", lambda: 0)
    return _emulated
