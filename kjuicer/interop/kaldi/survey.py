"""Which of Kaldi's programs a recipe's scripts need, as far as their text shows."""

import re
import shutil
import subprocess
from collections.abc import Collection
from pathlib import Path

_FIRST_WORDS = (
    "acc add agglomerative ali align am analyze append apply arpa batched build chain cluster cmvn "
    "compare compile compose compress compute concat convert copy cuda decode draw est extend "
    "extract feat fgmm fmpe fsts generate get gmm hmm init interpolate ivector kws latgen lattice "
    "linear logistic logprob make matrix merge modify multiply nbest nnet nnet1 nnet3 online "
    "online2 paste phones post print prob process prons raw rbm rnnlm scale select sgmm2 shift "
    "show splice subsample subset sum train transcripts transf transform tree vector wav weight"
)
# The form of the names of Kaldi's and OpenFst's programs. Both Python and bash read it.
PROGRAM_NAME = f"({_FIRST_WORDS.replace(' ', '|')})(-[a-z0-9]+)+|fst[a-z]{{4,}}|arpa2fst"

# A command starts a line, a pipe or a specifier, or follows a keyword or a launcher's log file.
_BEFORE = r"""(?:^|[|;`(!"'&]|\bark[a-z,]*:|\.log|\b(?:if|then|do|exec)\b)[ \t]*"""
_PROGRAM = re.compile(rf"{_BEFORE}({PROGRAM_NAME})(?=[ \t$]|$)", re.MULTILINE)
_ASSIGNED = re.compile(rf"""\b(\w+)=["']?({PROGRAM_NAME})(?=[\s"';]|$)""")
_RUN_VARIABLE = re.compile(rf"{_BEFORE}\$\{{?(\w+)\}}?\"?[ \t]", re.MULTILINE)
_SCRIPT = re.compile(r"(?<![\w/$-])(?:\./)?(\w[\w-]*/[\w/.-]+\.(?:sh|pl|py))\b")
_PROSE = re.compile(
    r"""(?:^|\s)\#\s.*|^\s*\#.*  # A comment.
    |\b(?:echo|print(?:\s+STDERR)?|die)\s+(?:-\w+\s+|1?>&2\s+)*"[^"`]*"  # A message.
    |<<\s*['"]?(\w+)['"]?[^\n]*\n(?s:.*?)^\1$  # A here-document.
    """,
    re.MULTILINE | re.VERBOSE,
)
_LARGEST_SCRIPT = 1 << 20


def search_path(recipe: Path) -> str | None:
    """PATH as the recipe's scripts have it, or None if its path.sh ends the script."""
    command = '[ ! -f path.sh ] || . ./path.sh >/dev/null; printf "PATH=%s" "$PATH"'
    said = subprocess.run(
        ["bash", "-c", command], cwd=recipe, stdin=subprocess.DEVNULL, capture_output=True
    ).stdout.decode(errors="surrogateescape")
    return said.removeprefix("PATH=") if said.startswith("PATH=") else None


class Survey:
    """Scripts are named from the recipe's folder. Those in `replaced` need nothing."""

    def __init__(self, recipe: Path, path: str, replaced: Collection[str] = ()) -> None:
        self._recipe, self._path, self._replaced = recipe, path, replaced
        self._texts: dict[str, str] = {}

    def _text(self, script: str) -> str:
        if script not in self._texts:
            file, text = self._recipe / script, ""
            if script not in self._replaced and file.is_file():
                with file.open(encoding="utf-8", errors="replace") as stream:
                    text = _PROSE.sub("", stream.read(_LARGEST_SCRIPT))
            self._texts[script] = text
        return self._texts[script]

    def called_by(self, script: str) -> list[str]:
        """The scripts that it names, in order."""
        names = dict.fromkeys(_SCRIPT.findall(self._text(script)))
        return [name for name in names if name != script and (self._recipe / name).is_file()]

    def missing_in(self, script: str) -> list[str]:
        """The programs that it runs itself, also through a variable, and that the path lacks."""
        text = self._text(script)
        names = [found[0] for found in _PROGRAM.findall(text)]
        commands = set(_RUN_VARIABLE.findall(text))
        names += [found[1] for found in _ASSIGNED.findall(text) if found[0] in commands]
        return [
            name for name in dict.fromkeys(names) if shutil.which(name, path=self._path) is None
        ]

    def missing_below(self, script: str) -> list[str]:
        """`missing_in` for a script and all that it leads to."""
        reached = [script]
        for caller in reached:  # The list grows as it is walked.
            reached += [name for name in self.called_by(caller) if name not in reached]
        return list(dict.fromkeys(name for each in reached for name in self.missing_in(each)))
