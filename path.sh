# shellcheck shell=bash
# Source this file to put kjuicer, and its programs under their bare Kaldi names, on PATH.
# The first use makes .venv and builds.
KJUICER_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")" && pwd)
export KJUICER_ROOT
"$KJUICER_ROOT/local/setup.sh" || return 1
export PATH="$KJUICER_ROOT/.venv/kaldi-bin:$KJUICER_ROOT/.venv/bin:$PATH"
# In a Kaldi recipe, the scripts look for parse_options.sh and run.pl on PATH.
if [ -f utils/parse_options.sh ]; then export PATH="$PATH:$PWD/utils"; fi
export LC_ALL=C
