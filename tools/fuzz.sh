#!/bin/bash
# usage: tools/fuzz.sh TARGET [libFuzzer's arguments, such as -max_total_time=1200]
#        tools/fuzz.sh all [libFuzzer's arguments]
#
# Each tests/fuzz/TARGET.cpp runs under AddressSanitizer and UBSan, and needs clang. The other targets are the
# Python parsers, and need atheris. The corpus grows in build/fuzz, where findings are written too.
#
# `all` runs each target in turn, by default briefly and with a fixed seed, and prints a line for each.
# For a long run, set FUZZ_OPTIMISE=1: the C++ targets then take longer to build, and run several times as fast.
set -euo pipefail
cd "$(dirname "$0")/../tests"
work=$(cd .. && pwd)/build/fuzz
mkdir -p "$work"

fuzz() {
  local target=$1 level=${FUZZ_OPTIMISE:-0}
  local options=("$work/$target" -artifact_prefix="$work/$target-" -timeout=30 -print_final_stats=1 "${@:2}")
  python -m fuzz.corpus "$target" "$work/$target"
  case $target in
    header | index) python -m fuzz.parsers "$target" -max_len=600 "${options[@]}" ;;
    from_jpeg | to_jpeg) python -m fuzz.jpeg_files "$target" -max_len=4000 "${options[@]}" ;;
    *)
      CXX=clang++ cmake -S fuzz -B "$work/O$level" -DFUZZ_OPTIMISE="$level" >/dev/null
      cmake --build "$work/O$level" --target "fuzz_$target" --parallel "$(nproc)" >/dev/null
      "$work/O$level/fuzz_$target" -max_len=9000 "${options[@]}"
      ;;
  esac
}

if [ "${1:?give a target, or all}" != all ]; then
  fuzz "$@"
  exit
fi

shift
[ $# -gt 0 ] || set -- -seed=1 -runs=500
for target in $(basename -s .cpp fuzz/*.cpp) header index from_jpeg to_jpeg; do
  log=$work/$target.log
  ../tools/fuzz.sh "$target" "$@" >"$log" 2>&1 || { tail -80 "$log"; exit 1; }
  # A run that reports no coverage was blind.
  summary=$(grep 'DONE *cov:' "$log") || { tail -20 "$log"; exit 1; }
  echo "$target $summary"
done
