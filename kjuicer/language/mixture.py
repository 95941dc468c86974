"""A mixture of LMs and plain texts."""

import math
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError, located
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import open_input
from kjuicer.io.text import read_lines
from kjuicer.language.grammar import FileStamp, file_stamp
from kjuicer.language.written import without_punctuation
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.compiled import write_compiled
from kjuicer.lm.files import read_any
from kjuicer.lm.interpolation import mix
from kjuicer.lm.kneser_ney import estimate
from kjuicer.lm.ngrams import NgramModel

_HEAD_BYTES = 1 << 16
_LM_START = re.compile(rb"mmap lm |\x89KJLM|\xd6\xfd\xb2\x7e|\0B[^\0]")


@dataclass(frozen=True)
class Mixture:
    """Files with weights that sum to 1. It is computed once, when it is first needed."""

    paths: tuple[Path, ...]
    weights: tuple[float, ...]
    stamps: tuple[FileStamp, ...] = field(repr=False)

    @classmethod
    def of(cls, given: Mapping[Any, Any]) -> "Mixture":
        if not all(isinstance(name, str | os.PathLike) for name in given):
            raise KjuicerError("lm must be a dict such as {'general.arpa': 0.7, 'orders.txt': 0.3}")
        paths = tuple(Path(name).absolute() for name in given)
        return cls(paths, tuple(shares([*given.values()])), tuple(map(file_stamp, paths)))

    @cached_property
    def _compiled(self) -> tuple[tempfile.TemporaryDirectory, Path]:
        folder = tempfile.TemporaryDirectory(prefix="kjuicer-")
        path = Path(folder.name, "mixture.kjlm")
        write_compiled(path, BackoffLm.from_ngrams(mix(read_parts(self.paths), self.weights)))
        return folder, path

    def __fspath__(self) -> str:
        """A compiled LM, which lasts as long as this object. So it serves wherever a file does."""
        return str(self._compiled[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return Mixture, (self.paths, self.weights, self.stamps)


def shares(weights: Sequence[Any]) -> list[float]:
    if not weights or not all(isinstance(x, Real) and 0 < float(x) < math.inf for x in weights):
        raise KjuicerError("each part of a mixture needs a weight above 0")
    return [float(weight / sum(weights)) for weight in weights]


def read_parts(paths: Sequence[Path]) -> list[NgramModel]:
    """A text becomes a trigram model. All spell their words as the first LM does."""
    lms = {path: _read_ngrams(path) for path in paths if not _is_text(path)}
    known: list[str] = []
    for path, model in lms.items():
        if known:
            lms[path] = _respelled(model, Spelling(known))
        known += lms[path].spellings
    spelling = Spelling(known)
    for path in paths:
        if path not in lms:
            sentences = spelling.sentences(path)
            with located(path):
                lms[path] = estimate(sentences)
    return [lms[path] for path in paths]


class Spelling:
    """Writes words as some LMs do. With no LM, only the punctuation around a word is dropped."""

    def __init__(self, known: Sequence[str]) -> None:
        self._known = {normalized(word): word for word in reversed(known)}
        letters = "".join(word for word in known if word[:1].isalpha())
        self._recase = str.upper if letters.isupper() else str.lower if letters.islower() else str

    def cased(self, word: str) -> str:
        word = normalized(word)
        new = self._recase(word) if word[:1] not in "<[" else word
        return self._known.get(word) or self._known.get(new, new)

    def _word(self, written: str) -> str:
        """A full stop after a letter is the sentence's, though some LMs have such words."""
        whole, bare = self.cased(written), self.cased(without_punctuation(written))
        keeps_marks = whole in self._known and not (whole.endswith(".") and bare in self._known)
        return whole if keeps_marks else bare

    def sentences(self, path: Path) -> list[list[str]]:
        """A sentence on each line, or a data directory's transcripts."""
        file, first = (path / "text", 1) if path.is_dir() else (path, 0)
        lines = (map(self._word, line.text.split()[first:]) for line in read_lines(file))
        return [words for line in lines if (words := list(filter(None, line)))]


def _respelled(model: NgramModel, spelling: Spelling) -> NgramModel:
    """Unless two of its words would become one."""
    words = list(map(spelling.cased, model.spellings))
    return replace(model, spellings=words) if len(set(words)) == len(words) else model


def _is_text(path: Path) -> bool:
    if path.is_dir():
        return True
    with open_input(path) as stream:
        head = stream.read(_HEAD_BYTES)
    return not (_LM_START.match(head) or b"\\data\\" in head.replace(b"\0", b""))


def _read_ngrams(path: Path) -> NgramModel:
    model = read_any(path)
    if not isinstance(model, NgramModel):
        raise KjuicerError(
            f"{path}: only ARPA files, KenLM tries and texts can be mixed; "
            "give the ARPA file that it was made from"
        )
    return model
