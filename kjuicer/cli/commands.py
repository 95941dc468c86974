"""Finding the commands.

A command is a module in steps/ or programs/, named like the command with ``_`` for ``-``. It has a
docstring (its help), ``ARGUMENTS``, ``OPTIONS`` (option objects that hold the defaults) and
``run(call)``, which returns the exit status or None. It imports torch and Lhotse only in ``run``.
Any ``ALIASES`` map other spellings of flags, such as ``-j``, to ours.
"""

from pathlib import Path

KINDS = ("steps", "programs")


def commands(kind: str) -> dict[str, Path]:
    """The source file of each command of a kind, by the command's name."""
    files = sorted((Path(__file__).parent / kind).glob("[!_]*.py"))
    return {file.stem.replace("_", "-"): file for file in files}


def overview() -> str:
    import ast

    lines = ["Usage: kjuicer COMMAND [options] ARGUMENTS      (kjuicer COMMAND --help for more)"]
    width = max(len(name) for kind in KINDS for name in commands(kind))
    for kind in KINDS:
        lines += ["", f"{kind.capitalize()}:"]
        for name, file in commands(kind).items():
            about = ast.get_docstring(ast.parse(file.read_bytes())) or ""
            lines.append(f"  {name:<{width}}  {about.splitlines()[0]}")
    return "\n".join(lines)
