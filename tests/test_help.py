"""What `help()` shows: each public function says what it returns and raises, and its example runs."""

import doctest
import importlib
import inspect

import pytest
from PIL import Image
from support.scenes import scene

import gpucodec

PUBLIC = [
    pytest.param(module, name, id=f"{module.__name__}.{name}")
    for module in (
        importlib.import_module(f"gpucodec{end}") for end in ("", ".numcodecs", ".reference", ".zarr")
    )
    for name in module.__all__
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("help")
    (folder / "photos" / "masks").mkdir(parents=True)
    for name in ("photo.jpg", "photos/a.jpg", "photos/masks/a.png"):
        Image.fromarray(scene(48, 64)).save(folder / name)
    assert gpucodec.compress_collection(folder / "photos", folder / "packed", backend="native").ok
    return folder


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_help_is_complete_and_its_example_runs(module, name, folder, monkeypatch):
    value = getattr(module, name)
    text = inspect.cleandoc(value.__doc__)
    if inspect.isfunction(value):
        assert [part for part in ("Returns", "Raises", ">>>") if part not in text] == []
    monkeypatch.chdir(folder)
    names = {"gpucodec": gpucodec, **{each: getattr(module, each) for each in module.__all__}}
    assert (
        not doctest.DocTestRunner()
        .run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
        .failed
    )
