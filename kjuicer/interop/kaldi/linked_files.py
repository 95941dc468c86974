"""The files and links that make a recipe call kjuicer."""

import os
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from kjuicer.interop.kaldi.launchers import exec_line
from kjuicer.interop.kaldi.scripts import SCRIPTS
from kjuicer.interop.kaldi.survey import PROGRAM_NAME

OWN_FOLDER = ".kjuicer"
KEPT = ".kaldi"  # What is replaced stays beside it with this ending, so relative links still hold.

_MADE_BY = "# Made by kjuicer link-recipe, and removed by its --undo."

# Perl's backticks source it with a plain sh.
_PATH_SH = f"""\
{_MADE_BY} Edit path.sh{KEPT} instead.
kjuicer_recipe=$(CDPATH='' cd "$(dirname "${{BASH_SOURCE:-.}}")" && pwd)
# The recipe's own file counts, unless it ends the script for want of Kaldi.
if [ -f "$kjuicer_recipe/path.sh{KEPT}" ] &&
  [ "$(. "$kjuicer_recipe/path.sh{KEPT}" </dev/null >/dev/null 2>&1; echo ok)" = ok ]; then
  . "$kjuicer_recipe/path.sh{KEPT}"
else
  export KALDI_ROOT="${{KALDI_ROOT:-$kjuicer_recipe/../../..}}"
  export PATH="$kjuicer_recipe/utils:$kjuicer_recipe:$PATH"
  export LC_ALL=C
fi
# Last, so that a program of Kaldi or OpenFst that is built comes first.
export PATH="$PATH:$kjuicer_recipe/{OWN_FOLDER}/bin"
case ${{BASH_VERSION:+bash}}:$- in
  bash:*i*) ;;
  bash:*) . "$kjuicer_recipe/{OWN_FOLDER}/missing.sh" ;;
esac
"""

_MISSING_SH = f"""\
{_MADE_BY}
# A script that calls a missing program of Kaldi's stops, and does not go on with empty files.
# Most calls send their errors to a log, so descriptor 197 keeps the first script's for the name.
{{ true >&197; }} 2>/dev/null || exec 197>&2
command_not_found_handle() {{
  local form='^({PROGRAM_NAME})$'
  if [[ $1 =~ $form ]]; then
    local message="ERROR: $1: command not found. kjuicer lacks this program; build it in Kaldi"
    echo "$message" >&2
    [ /dev/fd/2 -ef /dev/fd/197 ] || {{ echo "$message" >&197; }} 2>/dev/null
    kill $$
  else
    echo "$0: $1: command not found" >&2
  fi
  return 127
}}
export -f command_not_found_handle
"""

_QUEUE_PL = f"""\
#!/bin/sh
{_MADE_BY}
# With no grid engine, the jobs run on this machine.
if command -v qsub >/dev/null; then launcher=queue.pl; else launcher=run.pl; fi
exec "$(dirname "$0")/../utils{KEPT}/$launcher" "$@"
"""


class Entry(NamedTuple):
    kind: str  # link, script or text.
    content: str  # Of a link, where it leads.


def linked_files(recipe: Path, programs: Iterable[str]) -> dict[str, Entry]:
    """All that linking adds to a recipe that is not linked, by the path from its folder."""
    files = {
        "path.sh": Entry("text", _PATH_SH),
        f"{OWN_FOLDER}/missing.sh": Entry("text", _MISSING_SH),
        f"{OWN_FOLDER}/bin/kjuicer": Entry("script", f"#!/bin/sh\n{_MADE_BY}\n{exec_line()}"),
        # Recipes ask this before they train a network, which kjuicer does on the CPU too.
        f"{OWN_FOLDER}/bin/cuda-compiled": Entry("script", f"#!/bin/sh\n{_MADE_BY}\nexit 0\n"),
    }
    for name in programs:
        text = f"#!/bin/sh\n{_MADE_BY}\n{exec_line(name)}"
        files[f"{OWN_FOLDER}/bin/{name}"] = Entry("script", text)
    for name in SCRIPTS:
        text = f"#!/usr/bin/env bash\n{_MADE_BY}\n[ ! -f path.sh ] || . ./path.sh\n"
        files[name] = Entry("script", text + exec_line(name))
    if (recipe / "utils/queue.pl").exists():
        files["utils/queue.pl"] = Entry("script", _QUEUE_PL)
    return _links_to_the_rest(recipe) | files


def _links_to_the_rest(recipe: Path) -> dict[str, Entry]:
    """A folder with a script of ours is a real one, with a link to each of Kaldi's entries."""
    folders = {folder for name in SCRIPTS for folder in PurePosixPath(name).parents if folder.name}
    links = {}
    for folder in folders:
        top, *below = folder.parts
        for name in os.listdir(recipe / folder) if (recipe / folder).is_dir() else ():
            if folder / name not in folders:
                target = PurePosixPath(*[".."] * len(folder.parts), top + KEPT, *below, name)
                links[str(folder / name)] = Entry("link", str(target))
    return links
