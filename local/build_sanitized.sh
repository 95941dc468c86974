#!/usr/bin/env bash
# Builds the core with the address and undefined-behaviour sanitizers, into build/sanitized.
# It needs only what `local/setup.sh --tools` installs.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH=$PWD/.venv/bin:$PATH

cmake -S . -B build/sanitized -G Ninja -DKJUICER_SANITIZE=ON -DPython_EXECUTABLE="$PWD/.venv/bin/python"
cmake --build build/sanitized --parallel 2
