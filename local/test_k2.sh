#!/usr/bin/env bash
# Runs the tests that need real k2, in .venv-k2. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
local/setup_k2.sh
PATH=$PWD/.venv-k2/bin:$PATH

python -m pytest --quiet tests/k2 tests/test_docs.py "$@"
