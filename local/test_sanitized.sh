#!/usr/bin/env bash
# Runs the tests in sanitized_tests.txt, with a longer fuzzing run, under the address and
# undefined-behaviour sanitizers. Arguments replace the list of tests.
# --quick fuzzes little, and ends by naming any function of the core that was not called.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
local/setup.sh --dev
PATH=$PWD/.venv/bin:$PATH
local/build_sanitized.sh

mapfile -t quick < <(grep -v '^#' local/sanitized_tests.txt)
if [ "${1:-}" = --quick ]; then
  export FUZZ_ROUNDS=${FUZZ_ROUNDS:-20}
  set -- -p local.core_calls "${quick[@]}" "${@:2}"
else
  export FUZZ_ROUNDS=${FUZZ_ROUNDS:-1000}
  [ $# -gt 0 ] || set -- "${quick[@]}"
fi

KJUICER_CORE=$(echo "$PWD"/build/sanitized/_core.*.so)
LD_PRELOAD="$("${CXX:-c++}" -print-file-name=libasan.so) $("${CXX:-c++}" -print-file-name=libstdc++.so)"
# Python keeps memory until exit. No sample needs an allocation of a gigabyte.
export KJUICER_CORE LD_PRELOAD ASAN_OPTIONS=detect_leaks=0:max_allocation_size_mb=1024
python -m pytest --quiet --capture=sys "$@"
