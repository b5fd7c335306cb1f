#!/bin/bash
# Installs the committed tree as users do, and uses it outside the checkout: a wheel built from the sdist,
# and a git URL with no compiler.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

python3 -m venv "$work/venv"
pip=("$work/venv/bin/pip" -q)
"${pip[@]}" install numpy build

try() {  # the back end that must be chosen, and how many warnings must come
  (cd "$work" && venv/bin/python - "$@") <<'PYTHON'
import sys, warnings
from pathlib import Path
import numpy as np
import gpucodec
from gpucodec._backends import host_name

image = np.arange(6000, dtype=np.uint16).reshape(40, 50, 3)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for entropy in ("raw", "context"):
        assert np.array_equal(gpucodec.decode(gpucodec.encode(image, entropy=entropy)), image)
assert [host_name(), str(len(caught))] == sys.argv[1:], (host_name(), caught)
assert list(Path(gpucodec.__file__).parent.glob("_backends/cuda/kernels/*.cu"))
print("installed, and works with the", host_name(), "back end")
PYTHON
  "${pip[@]}" uninstall -y gpucodec
}

# This checks the packaging, so the quickest build will do.
export CMAKE_ARGS=-DCMAKE_CXX_FLAGS_RELEASE=-O0

git clone -q . "$work/clone"
"$work/venv/bin/python" -m build --outdir "$work/dist" "$work/clone" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
"${pip[@]}" install --no-deps "$work"/dist/*.whl
try native 0

CXX=no-such-compiler GPUCODEC_REQUIRE_EXTENSION=0 "${pip[@]}" install --no-cache-dir --no-deps "git+file://$checkout"
try numpy 1
