#!/bin/bash
# Runs the tests that use threads with the extension built under ThreadSanitizer. Needs GCC's libtsan.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/tsan

CXX=g++ GPUCODEC_REQUIRE_EXTENSION=1 CXXFLAGS="-fsanitize=thread -g1" \
  CMAKE_ARGS=-DCMAKE_CXX_FLAGS_RELEASE=-O1 SKBUILD_INSTALL_STRIP=false \
  python -m pip install -q --no-deps --upgrade --target "$work" .

# -S keeps an editable install from being found first.
PYTHONPATH=$work:$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))') \
  TSAN_OPTIONS=halt_on_error=1 OPENBLAS_NUM_THREADS=1 \
  setarch -R env LD_PRELOAD="$(g++ -print-file-name=libtsan.so)" \
  python -S -P -m pytest -q -s -k "thread or batch" tests/backends/test_parity.py tests/api/test_batch.py
