"""Offer the programs under their bare Kaldi names.

Writes one small script a program into DIR. Put DIR on PATH, and Kaldi's scripts call kjuicer.
The few FST programs are left out, so that they do not hide OpenFst's; link-recipe has them.
"""

from kjuicer.cli.command_line import Call
from kjuicer.cli.commands import commands
from kjuicer.errors import KjuicerError
from kjuicer.interop.kaldi.launchers import exec_line
from kjuicer.io.atomic import atomic_path

ARGUMENTS = "DIR"
OPTIONS = ()

_HEADER = "#!/bin/sh\n# Made by kjuicer link-programs.\n"


def run(call: Call) -> None:
    (directory,) = call.paths
    directory.mkdir(parents=True, exist_ok=True)
    for name in commands("programs"):
        if name.startswith("fst"):
            continue
        script = directory / name
        if script.exists() and not script.read_bytes().startswith(_HEADER.encode()):
            raise KjuicerError(f"{script} is not ours to replace; choose an empty directory")
        with atomic_path(script) as draft:
            draft.write_text(_HEADER + exec_line(name), encoding="utf-8")
            draft.chmod(0o755)
