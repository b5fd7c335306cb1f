from pathlib import Path

import pytest
from hypothesis import settings


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests, and more random examples")


def pytest_configure(config):
    examples = 60 if config.getoption("--all") else 8
    settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=examples)
    settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session")
def shared_images():
    folder = Path(__file__).resolve().parents[2] / "shared" / "images"
    if not folder.is_dir():
        pytest.skip("the public test images (../shared/images) are absent")
    return folder


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    return request.param


def pytest_sessionstart():
    """Without the extension, "auto" would quietly test the NumPy back end alone."""
    from gpucodec._extension import missing_extension

    if missing_extension():
        raise pytest.UsageError(
            f"gpucodec cannot be tested, because {missing_extension()}. If the source folder is hiding the "
            "installed package, install it editable: pip install -e '.[test]'"
        )
