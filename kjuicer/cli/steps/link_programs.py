"""Offer the programs under their bare Kaldi names.

Writes one small script a program into DIR. Put DIR on PATH, and Kaldi's scripts call kjuicer.
"""

import shlex
import sys

from kjuicer.cli.command_line import Call
from kjuicer.cli.commands import commands
from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import atomic_path

ARGUMENTS = "DIR"
OPTIONS = ()

_HEADER = "#!/bin/sh\n# Made by kjuicer link-programs.\n"


def run(call: Call) -> None:
    (directory,) = call.paths
    directory.mkdir(parents=True, exist_ok=True)
    # Python puts the working directory first on its path; a recipe may have modules there.
    start = "import sys; sys.path = list(filter(None, sys.path)); "
    start += "from kjuicer.cli.main import run; run()"
    for name in commands("programs"):
        script = directory / name
        if script.exists() and not script.read_bytes().startswith(_HEADER.encode()):
            raise KjuicerError(f"{script} is not ours to replace; choose an empty directory")
        command = shlex.join([sys.executable, "-c", start, name])
        with atomic_path(script) as draft:
            draft.write_text(f'{_HEADER}exec {command} "$@"\n', encoding="utf-8")
            draft.chmod(0o755)
