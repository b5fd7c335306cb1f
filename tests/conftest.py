from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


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
