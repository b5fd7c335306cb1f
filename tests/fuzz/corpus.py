"""Writes a fuzzer's first inputs: `python -m fuzz.corpus TARGET FOLDER`, run in tests/."""

import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    target, folder = sys.argv[1], Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(import_module(f"fuzz.seeds_{target}").seeds()):
        (folder / f"seed-{number}").write_bytes(data)
