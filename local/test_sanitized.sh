#!/usr/bin/env bash
# Runs the tests of the C++ core, and a longer fuzzing run, under the address and
# undefined-behaviour sanitizers. Arguments replace the list of tests.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
local/setup.sh --dev
PATH=$PWD/.venv/bin:$PATH

cmake -S . -B build/sanitized -G Ninja -DKJUICER_SANITIZE=ON -DPython_EXECUTABLE="$PWD/.venv/bin/python"
cmake --build build/sanitized --parallel 2

KJUICER_CORE=$(echo "$PWD"/build/sanitized/_core.*.so)
LD_PRELOAD="$("${CXX:-c++}" -print-file-name=libasan.so) $("${CXX:-c++}" -print-file-name=libstdc++.so)"
# Python keeps memory until exit. No sample needs an allocation of a gigabyte.
export KJUICER_CORE LD_PRELOAD ASAN_OPTIONS=detect_leaks=0:max_allocation_size_mb=1024
export FUZZ_ROUNDS=${FUZZ_ROUNDS:-1000}
[ $# -gt 0 ] || set -- tests/test_fuzz.py tests/{search,lattice,lm,fst}
pytest --quiet --capture=sys "$@"
