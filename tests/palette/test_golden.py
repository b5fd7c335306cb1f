"""A palette page that a release wrote gives the same samples in every later one."""

import json

import pytest
from support.golden_palette import DIGESTS, FOLDER, LARGE, digest_of_samples, files

from gpucodec._container.file import GpcFile

EXPECTED = json.loads(DIGESTS.read_text())
FILES = {name: (FOLDER / f"{name}.gpc").read_bytes() for name in EXPECTED}


@pytest.mark.parametrize("name", FILES)
def test_a_golden_file_decodes_as_it_always_has(name):
    assert digest_of_samples(FILES[name], "native") == EXPECTED[name]


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in LARGE)) for n in FILES])
def test_numpy_alone_reads_a_golden_file(name):
    assert digest_of_samples(FILES[name], "numpy") == EXPECTED[name]


def test_the_encoder_still_writes_the_golden_files():
    """The metadata is left out, because builds of zlib deflate a source's palette differently."""

    def parts_of(data):
        file = GpcFile.in_memory(data)
        return file.header.pages, bytes(file.sealed)

    assert {name: parts_of(data) for name, data in files()} == {n: parts_of(d) for n, d in FILES.items()}


def test_golden_files_have_the_version_that_older_releases_refuse():
    assert {data[:5] for data in FILES.values()} == {b"\x89GPC\2"}
