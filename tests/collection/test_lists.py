import pytest
from support.image_files import make

from gpucodec._collection.storage import lists, place_of
from gpucodec._collection.storage.walk import Walker

NAMES = ["a.png", "sub/café 1.png"]
TEXT = "a.png\nsub/café 1.png\n"


@pytest.fixture
def src(tmp_path):
    return make(tmp_path / "src", dict.fromkeys([*NAMES, "other.png"], b""))


def resolved(src, data):
    return [(item.name, item.problem) for item in lists.listed(Walker(place_of(src)), lists.parse(data))]


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(
            TEXT.replace("/", "\\").replace("\n", "\r\n").encode(name)
            for name in ("cp1252", "cp850", "utf-16")
        ),
        TEXT.replace("\n", "\0").encode(),
        TEXT.replace("\n", "\r").encode(),
        '\n"a.png" \n\n  \n".\\sub\\cafe\u0301 1.png"\t\n./a.png\n\x1a'.encode(),
        b"a.png\nsub/\n",
    ],
)
def test_a_list_is_read_however_it_was_saved(src, data):
    assert resolved(src, data) == [(name, "") for name in NAMES]


def test_paths_may_be_absolute_or_from_the_current_folder(src, monkeypatch):
    monkeypatch.chdir(src.parent)
    assert resolved(src, f"{src}/a.png\nsrc/sub/café 1.png".encode()) == [(name, "") for name in NAMES]


def test_a_name_that_exists_as_it_stands_is_not_cleaned(src):
    make(src, {'"a.png" ': b"", "sub\\café 1.png": b""})
    assert resolved(src, '"a.png" \nsub\\café 1.png'.encode()) == [('"a.png" ', ""), ("sub\\café 1.png", "")]


def test_what_is_missing_outside_or_ambiguous_is_reported(src):
    make(src, {"../outside.png": b"", "é.png": b"", "Ú.png": b""})
    problems = [problem for _, problem in resolved(src, b"gone.png\n../outside.png\n\xe9.png\nC:\\a.png")]
    assert all(
        cause in problem
        for cause, problem in zip(["not found", "outside", "UTF-8", "not found"], problems, strict=True)
    )
