"""Finding the commands.

A command is a module in steps/ or programs/, named like the command with ``_`` for ``-``. It has a
docstring (its help), ``ARGUMENTS``, ``OPTIONS`` (option objects that hold the defaults) and
``run(call)``, which returns the exit status or None. It imports torch and Lhotse only in ``run``.
Any ``ALIASES`` map other spellings of flags, such as ``-j``, to ours.
"""

from pathlib import Path

KINDS = ("steps", "programs")
_BY_TASK = {
    "Use a model": ["transcribe", "spot", "align-recording", "align-corpus"],
    "Train or tune one": ["make-features", "prepare-lang", "train", "finetune", "train-lm"],
    "Work as in Kaldi": ["mkgraph", "decode", "link-recipe"],
}


def commands(kind: str) -> dict[str, Path]:
    """The source file of each command of a kind, by the command's name."""
    files = sorted((Path(__file__).parent / kind).glob("[!_]*.py"))
    return {file.stem.replace("_", "-"): file for file in files}


def overview(everything: bool = False) -> str:
    import ast

    files = {name: file for kind in KINDS for name, file in commands(kind).items()}
    groups = {kind.capitalize(): list(commands(kind)) for kind in KINDS} if everything else _BY_TASK
    lines = ["Usage: kjuicer COMMAND [options] ARGUMENTS      (kjuicer COMMAND --help for more)"]
    width = max(len(name) for names in groups.values() for name in names)
    for title, names in groups.items():
        lines += ["", f"{title}:"]
        for name in names:
            about = ast.get_docstring(ast.parse(files[name].read_bytes())) or ""
            lines.append(f"  {name:<{width}}  {about.splitlines()[0]}")
    if not everything:
        lines += ["", f"kjuicer --help all lists all {len(files)}, with Kaldi's programs."]
    return "\n".join(lines)
