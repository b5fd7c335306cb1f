"""Threads may import the package's parts at once.

Python locks a module before it imports that module's package. If the package then imports the module, a
second thread that began with the package deadlocks with the first. So such a package must be imported first.
"""

import ast
import json
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gpucodec

_TRY_EACH = """
import json, os, sys
import numpy
from importlib import _bootstrap, import_module

load, loading = _bootstrap._find_and_load, []

def watched(name, *rest):
    if name in loading and name.startswith("gpucodec"):
        print(f"{home} imports {targets}, and so {name} before its package", flush=True)
    loading.append(name)
    try:
        return load(name, *rest)
    finally:
        loading.pop()

for home, targets in json.load(sys.stdin):
    if not os.fork():
        import_module(home)
        _bootstrap._find_and_load = watched
        for target in targets:
            import_module(target)
        os._exit(0)
    assert os.wait()[1] == 0
"""


def late_imports():
    """For each function that imports parts of the package, its module and those parts."""
    root = Path(gpucodec.__file__).parent
    yield from (("gpucodec", ["gpucodec._backends", f"gpucodec{home}"]) for home in gpucodec._HOMES)
    for path in sorted(root.rglob("*.py")):
        parts = path.relative_to(root.parent).with_suffix("").parts
        package, home = ".".join(parts[:-1]), ".".join(parts).removesuffix(".__init__")
        if "_cli" in parts:  # it has one thread until its imports are done
            continue
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            targets = []
            for node in ast.walk(function) if isinstance(function, ast.FunctionDef) else ():
                if isinstance(node, ast.ImportFrom) and node.level:
                    targets.append(module := resolve_name("." * node.level + (node.module or ""), package))
                    folder = root.parent.joinpath(*module.split("."))
                    targets += [
                        f"{module}.{each.name}"
                        for each in node.names
                        if any(folder.glob(f"{each.name}.py")) or (folder / each.name).is_dir()
                    ]
            if targets:
                yield home, targets


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_no_late_import_takes_a_module_before_a_package_that_imports_it():
    imports = list(late_imports())
    assert len(imports) > 20
    done = subprocess.run(
        [sys.executable, "-c", _TRY_EACH], input=json.dumps(imports), capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stdout + done.stderr
