#!/bin/bash
# usage: tools/fuzz.sh TARGET [libFuzzer's arguments, such as -max_total_time=1200]
#
# Each tests/fuzz/TARGET.cpp runs under AddressSanitizer and UBSan, and needs clang.
# The targets `header` and `index` are the Python parsers, and need atheris.
# The corpus grows in build/fuzz, where findings are written too.
set -euo pipefail
cd "$(dirname "$0")/../tests"
target=$1
shift
work=$(cd .. && pwd)/build/fuzz
options=("$work/$target" -artifact_prefix="$work/" -timeout=30 -print_final_stats=1 "$@")

python -m fuzz.corpus "$target" "$work/$target"
if [ -f "fuzz/$target.cpp" ]; then
  CXX=clang++ cmake -S fuzz -B "$work/cmake" >/dev/null
  cmake --build "$work/cmake" --target "fuzz_$target" --parallel "$(nproc)" >/dev/null
  "$work/cmake/fuzz_$target" -max_len=9000 "${options[@]}"
else
  python -m fuzz.parsers "$target" -max_len=600 "${options[@]}"
fi
