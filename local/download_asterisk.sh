#!/usr/bin/env bash
# Gets Asterisk's English prompts and their transcripts (18 MB), without root.
# Usage: local/download_asterisk.sh DIR    (does nothing if DIR exists)
set -euo pipefail
[ $# -eq 1 ] || { sed -n '2,3s/^# //p' "$0" >&2 && exit 1; }
[ ! -d "$1" ] || exit 0

archive=https://downloads.asterisk.org/pub/telephony/sounds/releases/asterisk-core-sounds-en-wav-1.6.1.tar.gz

# With package lists of its own and no hooks, so that the system's are neither needed nor changed.
from_debian() {
  local apt=(apt-get -qq -c apt.conf -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD/cache"
    -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)")
  command -v apt-get >/dev/null &&
    printf '#clear APT::Update::%s;\n' Pre-Invoke Post-Invoke Post-Invoke-Success >apt.conf &&
    mkdir -p lists/partial cache/archives/partial &&
    "${apt[@]}" update &&
    "${apt[@]}" download asterisk-core-sounds-en-wav asterisk-core-sounds-en &&
    dpkg-deb --extract asterisk-core-sounds-en-wav_*.deb sounds &&
    dpkg-deb --extract asterisk-core-sounds-en_*.deb sounds
}

from_upstream() {
  echo "Debian's packages are not available; trying $archive" >&2
  rm -rf sounds && mkdir sounds &&
    if command -v curl >/dev/null; then curl -fsSL "$archive"; else wget -qO- "$archive"; fi |
    tar -xzf - -C sounds
}

mkdir -p "$(dirname "$1")"
draft=$(mktemp -d "$1.XXXXXX")
trap 'rm -rf "$draft"' EXIT
if ! (cd "$draft" && { from_debian || from_upstream; }); then
  echo "$0: the download failed; unpack $archive yourself, and give the folder with --corpus" >&2
  exit 1
fi
mv "$draft/sounds" "$1"
