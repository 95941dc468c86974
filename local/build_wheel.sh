#!/usr/bin/env bash
# Builds a wheel of the last commit into dist/, for this Python on Linux, and repairs it with
# auditwheel. Then checks that wheel and the repository's git URL: each goes into a new environment
# outside the checkout, where it must train the tests' tiny system and transcribe a recording.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
url="git+file://${root// /%20}@$(git -C "$root" rev-parse HEAD)"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git -C "$root" archive HEAD tests constraints.txt | tar -x
unset PYTHONPATH

# check NAME PIP_ARGUMENT...
check() {
  local bin=$work/$1/bin heard
  "${PYTHON:-python3}" -m venv "$1"
  "$bin/pip" install --quiet --no-compile --constraint constraints.txt "${@:2}"
  "$bin/python" -m tests.tiny.system "$1/recipe" >"$1/log" 2>&1 || { tail "$1/log" >&2 && exit 1; }
  heard=$(cd "$1/recipe" && PATH=$bin kjuicer transcribe exp/tri1 exp/tri1/graph speech.wav)
  echo "From the $1, kjuicer heard: $heard"
  [[ $heard == *"ERASE C Q F SEVEN" ]] || exit 1
  rm -rf "$1"
}

"${PYTHON:-python3}" -m venv tools
tools/bin/pip install --quiet auditwheel patchelf
tools/bin/pip wheel --quiet --no-deps --wheel-dir built "$url"
PATH=$work/tools/bin:$PATH auditwheel repair --wheel-dir repaired built/*.whl

check wheel --only-binary :all: repaired/*.whl # No dependency may need a compiler either.
check repository "$url"
mkdir -p "$root/dist"
cp --verbose repaired/*.whl "$root/dist"
