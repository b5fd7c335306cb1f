"""Runs the examples of README.md and docs/*.md, each page from top to bottom in a scratch folder.

- A page's `python` blocks share one namespace.
- In its `sh` blocks, each `gpucodec` command must succeed. One with a URL is only parsed.
- The files of `samples` are there, but not a folder that the page first names in its own `compress`.
- From the first block that names CUDA, the page runs on the emulator.
- `<!-- not run: the reason -->` on the line above a block leaves it out; Python is still compiled.
"""

import re
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import typer.main
from PIL import Image
from support import emulator
from support.emulated_libraries import emulated_libraries
from support.scenes import scene
from support.training_sets import write_training_sets
from typer.testing import CliRunner

import gpucodec
from gpucodec._cli.app import app

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(
    r"^(?P<excuse> *<!-- not run: .+ -->\n)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>(?s:.*?))^(?P=indent)```$",
    re.MULTILINE,
)
_LANGUAGES = {"python": "python", "py": "python", "sh": "sh", "bash": "sh", "shell": "sh"}


class Block(NamedTuple):
    language: str
    code: str
    line: int
    """The lines of the page before the code."""
    excused: bool

    @property
    def needs_gpu(self):
        return not self.excused and bool(re.search("cuda|cupy|enable_gpu", self.runnable))

    @property
    def commands(self):
        lines = self.code.replace("\\\n", " ").splitlines()
        return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("gpucodec ")]

    @property
    def runnable(self):
        if self.language == "python":
            return self.code
        return "\n".join(map(" ".join, self.commands))


def blocks_of(text):
    blocks = [
        Block(
            _LANGUAGES[match["language"]],
            re.sub(f"(?m)^{match['indent']}", "", match["code"]),
            text.count("\n", 0, match.start("code")),
            bool(match["excuse"]),
        )
        for match in _BLOCK.finditer(text)
        if match["language"] in _LANGUAGES
    ]
    return [block for block in blocks if block.runnable]


def run_command(words, parse_only):
    if parse_only or any("://" in word for word in words):
        typer.main.get_command(app).commands[words[0]].make_context(words[0], words[1:])
    else:
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, f"gpucodec {shlex.join(words)}\n{result.output}"


def run_page(text, name):
    namespace, emulating = {"__name__": "__main__"}, False
    with ExitStack() as stack:
        for block in blocks_of(text):
            if block.needs_gpu and not emulating:
                if reason := emulator.missing():
                    pytest.skip(f"the rest of the page needs the emulator: {reason}")
                emulating = stack.enter_context(emulated_libraries(devices=2))
            if block.language == "sh":
                for words in block.commands:
                    run_command(words, block.excused)
            else:
                code = compile("\n" * block.line + block.code, name, "exec")
                if not block.excused:
                    exec(code, namespace)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, photo = tmp_path_factory.mktemp("samples"), scene(384, 512)
    Image.fromarray(photo).save(folder / "photo.png", compress_level=1)
    (folder / "photo.gpc").write_bytes(gpucodec.encode(photo))
    np.save(folder / "field.npy", 280 + scene(200, 300, 0) / np.float32(10))
    write_training_sets(folder)
    for seed in range(12):
        path = folder / "photos" / ("cats", "dogs")[seed // 6] / f"{seed % 6}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(scene(240, 256 + seed, seed=seed)).save(path, compress_level=1)
    for name, shards in (("packed", None), ("shards", "500kB")):
        assert gpucodec.compress_collection(
            folder / "photos", folder / name, shards=shards, backend="native"
        ).ok
    return folder


def examples(path):
    blocks = blocks_of(path.read_text(encoding="utf-8"))
    marks = [pytest.mark.emulated] * any(block.needs_gpu for block in blocks)
    return [pytest.param(path, id=path.name, marks=marks)] if blocks else []


PAGES = [
    page for path in (*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))) for page in examples(path)
]


@pytest.mark.parametrize("path", PAGES)
def test_every_example_of_a_page_runs(path, samples, tmp_path, monkeypatch):
    text = path.read_text(encoding="utf-8")
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    code = "\n".join(block.runnable for block in blocks_of(text))
    for name in ("packed", "shards"):
        first = re.search(rf"(?m)^.*(?<![\w-]){name}(?![\w=]).*$", code)
        if first and re.search(r"\bcompress", first[0]):
            shutil.rmtree(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    run_page(text, str(path))


def test_the_pages_are_found():
    assert {"pytorch.md", "zarr.md", "pillow.md", "collections.md"} <= {page.id for page in PAGES}


@pytest.mark.parametrize(
    ("page", "message"),
    [
        (
            "```python\nx = 1\n```\n```text\nwords\n```\n- item\n  ```python\n  x / 0\n  ```",
            "division by zero",
        ),
        (
            "<!-- not run: slow -->\n```python\n1 / 0\n```\n```python\nmissing\n```",
            "'missing' is not defined",
        ),
        ("<!-- not run: slow -->\n```python\n1 +\n```", "invalid syntax"),
        (
            "```sh\npip install x\ngpucodec info \\\n  missing.gpc  # a comment\n```",
            "gpucodec info missing.gpc\n",
        ),
        ("```sh\ngpucodec compress s3://a s3://b --quality 3\n```", "--quality"),
    ],
)
def test_a_broken_example_fails(page, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Exception, match=message):
        run_page(page, "page.md")
