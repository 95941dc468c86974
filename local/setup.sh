#!/usr/bin/env bash
# Makes .venv and builds kjuicer into it. Does nothing when both are up to date.
# Usage: local/setup.sh [--dev | --tools]
# --dev adds the test and lint tools. --tools stops once .venv has what compiles the core.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

extras=plot
if [ "${1:-}" = --dev ] || [ -e .venv/dev.stamp ]; then extras=dev; fi

mkdir -p .venv
if command -v flock >/dev/null; then
  exec 9>.venv/setup.lock
  flock 9
fi

digest() { cat "$@" | cksum; }
is_current() { [ "$(cat ".venv/$1.stamp" 2>/dev/null)" = "$2" ]; }

[ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
PATH=$PWD/.venv/bin:$PATH

packages=$(digest pyproject.toml constraints.txt)
# Vosk's dependency srt has only a source package, which needs setuptools and wheel.
tools=(scikit-build-core nanobind cmake ninja setuptools wheel)
if ! is_current tools "${tools[*]}"; then
  pip install --quiet "${tools[@]}" >&2
  echo "${tools[*]}" >.venv/tools.stamp
fi
[ "${1:-}" != --tools ] || exit 0

core=$(digest CMakeLists.txt kjuicer/csrc/*.* kjuicer/csrc/*/*.*)
if ! is_current "$extras" "$packages"; then
  echo "Installing kjuicer and its dependencies into $PWD/.venv" >&2
  pip install --quiet --no-build-isolation --constraint constraints.txt --editable ".[$extras]" >&2
  echo "$packages" >".venv/$extras.stamp"
fi

if ! is_current core "$core"; then
  tag=$(python -c 'import sys; print("cp%d%d" % sys.version_info[:2])')
  build=$(echo build/"$tag"-*)
  site=$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')
  cmake --build "$build" --parallel 2 >&2
  # Renaming leaves running processes their old copy.
  cp "$build"/_core.*.so .venv/core.new
  mv .venv/core.new "$site/kjuicer/$(basename "$build"/_core.*.so)"
  python -m nanobind.stubgen --quiet --module kjuicer._core --output-file kjuicer/_core.pyi
  echo "$core" >.venv/core.stamp
fi

programs=$(echo kjuicer/cli/programs/*.py | cksum)
if ! is_current programs "$programs"; then
  python -m compileall -q kjuicer >&2 # As pip would. PYTHONDONTWRITEBYTECODE then costs no time.
  kjuicer link-programs .venv/kaldi-bin
  echo "$programs" >.venv/programs.stamp
fi
