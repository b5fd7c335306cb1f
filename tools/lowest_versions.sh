#!/bin/bash
# usage: tools/lowest_versions.sh [pytest's arguments, such as --all]
#
# Builds and tests the package with the lowest version of each library that pyproject.toml allows. What those
# libraries depend on is as new as they permit. The environment takes about 7 GB, and stays in build/lowest.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/lowest
python3 -m venv "$work"
"$work/bin/pip" install -q uv

# Each "name>=version" becomes "name==version", so a bound that names no real release fails too.
"$work/bin/python" - >"$work/pins.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    settings = tomllib.load(file)
project, extras = settings["project"], settings["project"]["optional-dependencies"]
wanted = settings["build-system"]["requires"] + project["dependencies"]
for extra in ("cuda13", "dask", "torch", "zarr", "demo", "bench", "test"):
    wanted += extras[extra]
# The test extra's own version of PyTorch gives way to the torch extra's bound.
print(*(line.replace(">=", "==") for line in wanted if not line.startswith(("gpucodec", "torch=="))), sep="\n")
PYTHON

install=("$work/bin/uv" pip install -q --python "$work/bin/python")
"${install[@]}" --exact --requirements "$work/pins.txt" pip uv cmake ninja
PATH=$work/bin:$PATH
GPUCODEC_REQUIRE_EXTENSION=1 "${install[@]}" --no-deps --no-build-isolation --reinstall --editable .
exec pytest -q "$@"
