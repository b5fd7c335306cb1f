#!/bin/bash
# usage: tools/fuzz.sh raw|context|header|index [libFuzzer's arguments, such as -max_total_time=1200]
#
# raw and context: the container and a native decoder, under AddressSanitizer and UBSan. Needs clang.
# header and index: the Python parsers. Needs atheris.
# The corpus grows in build/fuzz, where findings are written too.
set -euo pipefail
cd "$(dirname "$0")/../tests"
target=$1
shift
work=$(cd .. && pwd)/build/fuzz
options=("$work/$target" -artifact_prefix="$work/" -timeout=30 -print_final_stats=1 "$@")

python -m fuzz.corpus "$target" "$work"
case $target in
  raw | context)
    CXX=clang++ cmake -S fuzz -B "$work/cmake" >/dev/null
    cmake --build "$work/cmake" --parallel "$(nproc)" >/dev/null
    GPC_FUZZ_ENTROPY=$target GPC_FUZZ_GEOMETRIES=$work/$target.geometries \
      "$work/cmake/fuzz_payload" -max_len=9000 "${options[@]}"
    ;;
  *) python -m fuzz.parsers "$target" -max_len=600 "${options[@]}" ;;
esac
