"""Small scripts that start a command of this installation, whatever is on PATH."""

import shlex
import sys

# Python puts the working directory first on its path; a recipe may have modules there.
_START = (
    "import sys; sys.path = list(filter(None, sys.path)); from kjuicer.cli.main import run; run()"
)


def exec_line(*words: str) -> str:
    """A line of shell that runs ``kjuicer WORDS`` on the script's own arguments."""
    return f'exec {shlex.join([sys.executable, "-c", _START, *words])} "$@"\n'
