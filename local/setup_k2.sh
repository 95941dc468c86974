#!/usr/bin/env bash
# Makes .venv-k2, in which this checkout runs with real k2. Does nothing when it is up to date.
#
# PyPI's k2 needs an old torch, so it cannot go into .venv. The packages (3.5 GB) are kept in a
# cache that all checkouts share. .venv-k2 only joins them to this checkout and to .venv's core.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
local/setup.sh

python=$PWD/.venv/bin/python
site_of() { "$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("platlib"))'; }

minor=$("$python" -c 'import sys; print(sys.version_info.minor)')
if [ "$minor" -gt 11 ] || [ "$(uname -sm)" != "Linux x86_64" ]; then
  echo "$0: PyPI has k2 only for Python up to 3.11 on x86-64 Linux; see docs/k2.md" >&2
  exit 1
fi

k2=k2==1.23.4
requirements=$(
  "$python" -c 'from importlib.metadata import requires
print("\n".join(line for line in requires("kjuicer") if "extra ==" not in line))'
  printf '%s\n' 'numpy<2' hypothesis pytest
)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/kjuicer/k2-py3.$minor
mkdir -p "$cache"
if command -v flock >/dev/null; then
  exec 9>"$cache/setup.lock"
  flock 9
fi

if [ "$(cat "$cache/installed" 2>/dev/null)" != "$k2 $requirements" ]; then
  echo "Installing k2 and its torch into $cache" >&2
  rm -f "$cache/installed"
  # Not .venv's own interpreter: the cache outlives this checkout.
  "$(realpath "$python")" -m venv "$cache"
  # The wheel for Python 3.11 is mis-tagged as being for "11", which these flags spell.
  "$cache/bin/pip" download --quiet --no-deps --dest "$cache" --ignore-requires-python \
    --implementation "${minor:0:1}" --python-version "${minor:1}" --abi none --platform any "$k2" >&2
  "$cache/bin/pip" install --quiet --no-compile "$cache"/k2-*.whl \
    --requirement <(echo "$requirements") >&2
  echo "$k2 $requirements" >"$cache/installed"
fi

[ -x .venv-k2/bin/python ] || "$(realpath "$python")" -m venv --without-pip .venv-k2
"$python" - "$PWD" "$(site_of "$cache")" "$(site_of .venv)/kjuicer" >"$(site_of .venv-k2)/kjuicer.pth" <<'END'
import sys

checkout, packages, core = sys.argv[1:]
print(checkout)
print(f"import site; site.addsitedir({packages!a})")
print(f"import kjuicer; kjuicer.__path__.append({core!a})")
END
cat >.venv-k2/bin/kjuicer <<'END'
#!/bin/sh
exec "$(dirname "$0")/python" -m kjuicer "$@"
END
chmod +x .venv-k2/bin/kjuicer
