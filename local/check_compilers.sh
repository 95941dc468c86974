#!/usr/bin/env bash
# Compiles each file of the core with clang, and for aarch64, with warnings as errors.
# Arguments replace the list of compilers. Debian's packages are clang and g++-aarch64-linux-gnu.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
local/setup.sh --tools

python=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("include"))')
nanobind=$(.venv/bin/python -m nanobind --include_dir)
[ $# -gt 0 ] || set -- clang++ aarch64-linux-gnu-g++
for compiler; do
  find kjuicer/csrc -name '*.cc' -print0 |
    xargs -0 -n 1 -P "${JOBS:-2}" "$compiler" -std=c++17 -Wall -Wextra -Werror -S -o /dev/null \
      -fvisibility=hidden -I kjuicer/csrc -isystem "$python" -isystem "$nanobind"
  echo "$compiler compiles the core"
done
