#!/usr/bin/env bash
# Builds, lints and tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
local/setup.sh --dev
PATH=$PWD/.venv/bin:$PATH

ruff check .
ruff format --check .
mypy
lint-imports
git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck --external-sources
git ls-files -z '*.cc' '*.h' | xargs -0 clang-format --dry-run --Werror
pytest --numprocesses 2 --quiet "$@"
