"""A JPEG that a release repacked gives the same bytes and the same samples in every later one."""

import json

import pytest
from support.golden_jpeg import DIGESTS, FOLDER, digest_of_samples, sha
from support.jpeg_files import scans_in_python

import gpucodec
from gpucodec._container.file import GpcFile
from gpucodec._jpeg import remainder
from gpucodec._jpeg.scans import notes

EXPECTED = json.loads(DIGESTS.read_text())
FILES = {name: (FOLDER / f"{name}.gpc").read_bytes() for name in EXPECTED}
WHOLE = [name for name in EXPECTED if EXPECTED[name]["jpeg"]]


@pytest.mark.parametrize("backend", ["native", pytest.param("numpy", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FILES)
def test_a_golden_file_decodes_as_it_always_has(name, backend):
    assert digest_of_samples(FILES[name], backend) == EXPECTED[name]["samples"]


@pytest.mark.parametrize("name", WHOLE)
def test_a_golden_file_gives_its_jpeg(name):
    jpeg = gpucodec.to_jpeg(FILES[name])
    assert sha(jpeg) == EXPECTED[name]["jpeg"]
    with scans_in_python():
        assert gpucodec.to_jpeg(FILES[name]) == jpeg


def parts_of(data):
    """The remainder is inflated, because builds of zlib deflate differently."""
    file = GpcFile.in_memory(data)
    pages = file.header.pages
    return pages, bytes(file.sealed), remainder.unpack(file.metadata(), pages[0].frame)


@pytest.mark.parametrize("name", WHOLE)
def test_the_encoder_still_writes_the_golden_file(name):
    data = FILES[name]
    again = gpucodec.from_jpeg(gpucodec.to_jpeg(data), entropy=gpucodec.info(data).entropy)
    assert parts_of(again) == parts_of(data)


def test_golden_files_cover_every_note_and_colour_space():
    parts = [parts_of(FILES[name]) for name in WHOLE]
    found = {kind for _, _, own in parts for packed in own.notes for _, kind in notes.unpack(packed)}
    assert found == set(notes.Kind)
    assert {pages[0].frame.colour_space for pages, _, _ in parts} == {"gray", "ycbcr", "rgb", "cmyk", "ycck"}


def test_golden_files_have_the_version_that_older_releases_refuse():
    assert {data[:5] for data in FILES.values()} == {b"\x89GPC\2"}
