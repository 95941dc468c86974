"""The tokens of a CTC model: which is the blank, and how the others make words."""

import json
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from numbers import Integral
from pathlib import Path

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import open_input

TokenSource = str | Path | Sequence[str] | Mapping[str, int]

# In order of preference, and in any letter case.
_BLANKS = ("<blk>", "<blank>", "[blank]", "<ctc_blank>", "", "<pad>", "[pad]", "<eps>", "<epsilon>")
_BLANKS_IF_FIRST = ("-", "_")  # As in torchaudio and DeepSpeech.
_SEPARATORS = (" ", "<space>", "[space]", "|")
_WORD_STARTS = ("\N{LOWER ONE EIGHTH BLOCK}", " ")  # SentencePiece's mark, and a plain space.
_INNER_MARK = "##"  # WordPiece's.
_SPECIAL = re.compile(r"<.+>|\[.+\]|\N{DOUBLE QUESTION MARK}|")
_DISAMBIGUATION = re.compile(r"#[0-9]+")
_NUMBERED_LINE = re.compile(r"(.*?)[ \t]([0-9]{1,9})")
_SCORED_LINE = re.compile(r"(.+)\t-?[0-9.e+-]+")
# Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han.
UNSPACED = (
    "[\u0e00-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"
)
_ALL_UNSPACED = re.compile(f"{UNSPACED}+")


class Role(IntEnum):
    """How a token stands to the words around it, as in csrc/ctc/lexicon.h."""

    SILENT = 0  # The blank, and special tokens, which count as the blank.
    CONTINUES = 1
    STARTS = 2  # It ends the word before it. With no letters, it is a separator.
    UNSPACED = 3  # A word may end before it and after it, or go on.


def decomposed(text: str) -> str:
    """The form in which tokens and words are compared, so that an accent may be a token or not."""
    return text if text.isascii() else unicodedata.normalize("NFD", text)


class Tokens:
    """One token for each column of the scores.

    Attributes:
        names: as given. A blank that had none is "".
        letters: what each adds to a word: its name without the marks of a piece.
        roles: the `Role` of each.
        spells: whether each has letters.
        is_unspaced: whether some are of a script that is written without spaces.
        blank: the blank's column.
        is_blank_added: whether that is a last column which was given no token.
    """

    def __init__(
        self,
        tokens: TokenSource,
        blank: str | int | None = None,
        separator: str | None = None,
        special: Collection[str] | None = None,
    ) -> None:
        self.names = _listed(tokens)
        self.blank = self._find_blank(blank)
        self.is_blank_added = self.blank == len(self.names)
        if self.is_blank_added:
            self.names.append("")
        is_sentence_piece = any(name.startswith(_WORD_STARTS) for name in self.names)
        is_word_piece = not is_sentence_piece and any(map(_is_inner, self.names))
        if separator is None and not (is_sentence_piece or is_word_piece):
            separator = self._first_of(_SEPARATORS)
        elif separator:
            self._column(separator, "separator")
        if special is None:
            special = set(filter(_SPECIAL.fullmatch, self.names))
        inner = Role.CONTINUES if is_sentence_piece or separator else Role.UNSPACED

        def read(column: int, name: str) -> tuple[str, Role]:
            if name == separator and name and column != self.blank:
                return "", Role.STARTS
            if column == self.blank or name in special or not name:
                return "", Role.SILENT
            if name.startswith(_WORD_STARTS):
                return name[1:], Role.STARTS
            if _ALL_UNSPACED.fullmatch(name):
                return name, Role.UNSPACED
            if is_word_piece and _is_inner(name):
                return name.removeprefix(_INNER_MARK), Role.CONTINUES
            return name, Role.STARTS if is_word_piece else inner

        pairs = [read(*item) for item in enumerate(self.names)]
        self.letters = [decomposed(letters) for letters, _ in pairs]
        self.roles = [role for _, role in pairs]
        self.spells = np.array([bool(letters) for letters in self.letters])
        self.is_unspaced = any(map(_ALL_UNSPACED.search, self.letters))
        if not any(self.letters):
            raise KjuicerError("all the tokens are blank or special, so they spell nothing")

    def __len__(self) -> int:
        return len(self.names)

    def _first_of(self, names: Iterable[str]) -> str | None:
        by_lower_case = {name.lower(): name for name in reversed(self.names)}
        return next((by_lower_case[name] for name in names if name in by_lower_case), None)

    def _column(self, name: str, argument: str) -> int:
        if name not in self.names:
            raise KjuicerError(f"{argument} is {name!r}, which is not among the tokens")
        return self.names.index(name)

    def _find_blank(self, blank: str | int | None) -> int:
        if blank is None:
            blank = self._first_of(_BLANKS)
        if blank is None:
            return 0 if self.names[0] in _BLANKS_IF_FIRST else len(self.names)
        if isinstance(blank, str):
            return self._column(blank, "blank")
        if not (isinstance(blank, Integral) and 0 <= blank <= len(self.names)):
            raise KjuicerError(
                f"blank must be a token, or a column from 0 to {len(self.names)}, not {blank!r}"
            )
        return int(blank)


def _is_inner(name: str) -> bool:
    return name.startswith(_INNER_MARK) and name != _INNER_MARK


def _listed(tokens: TokenSource) -> list[str]:
    if isinstance(tokens, str | os.PathLike):
        with open_input(Path(tokens)) as stream, located(tokens):
            return _listed(_parsed(stream.read()))
    names = _in_order(tokens) if isinstance(tokens, Mapping) else list(tokens)
    if not names or not all(isinstance(name, str) and "\0" not in name for name in names):
        raise KjuicerError("tokens must be a list of strings, one for each column of the scores")
    return names


def _in_order(columns: Mapping[str, int]) -> list[str]:
    if not all(isinstance(column, Integral) for column in columns.values()):
        raise KjuicerError(
            "expected a column's number for each token; "
            "of a vocabulary with many languages, pass one language's part"
        )
    names = sorted(columns, key=columns.__getitem__)
    for column, name in enumerate(names):
        if columns[name] != column:
            raise KjuicerError(
                f"the token {name!r} has the number {columns[name]}, where {column} is due; "
                "number the tokens from 0, with no gap or repeat"
            )
    while names and _DISAMBIGUATION.fullmatch(str(names[-1])):  # k2's tokens.txt ends in these.
        names.pop()
    return names


def _parsed(data: bytes) -> Sequence[str] | Mapping[str, int]:
    """JSON, lines of a token and its number, SentencePiece's .vocab, or one token a line."""
    try:
        text = data.decode("utf-8-sig")
    except UnicodeError:
        raise KjuicerError(
            "expected tokens as UTF-8 text; of a SentencePiece model, pass the .vocab file"
        ) from None
    if re.match(r'\s*[\[{]\s*"', text):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise KjuicerError(f"the JSON is not valid: {error}") from None
    lines = re.split(r"\r?\n", text.rstrip("\r\n"))
    if all(numbered := [_NUMBERED_LINE.fullmatch(line) for line in lines]):
        return {match[1] or " ": int(match[2]) for match in numbered if match}
    if all(scored := [_SCORED_LINE.fullmatch(line) for line in lines]):
        return [match[1] for match in scored if match]
    return lines
