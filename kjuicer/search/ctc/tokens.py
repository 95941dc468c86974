"""The tokens of a CTC model: which is the blank, and how the others make words."""

import json
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.search.ctc.marks import Marks, guessed_marks, is_byte_piece, marks_of_decoder
from kjuicer.search.ctc.token_files import Listing, listing_of, read_tokens

TokenSource = str | Path | Sequence[str] | Mapping[str, int]

# In order of preference, and in any letter case.
_BLANKS = ("<blk>", "<blank>", "[blank]", "<ctc_blank>", "", "<pad>", "[pad]", "<eps>", "<epsilon>")
_BLANKS_IF_FIRST = ("-", "_")  # As in torchaudio and DeepSpeech.
_SEPARATORS = (" ", "<space>", "[space]", "|")
_SPECIAL = re.compile(r"<.+>(?<!.</w>)|\[.+\]|\N{DOUBLE QUESTION MARK}|")
# Kana and Han, where a character is like a word. Then Thai, Lao, Tibetan, Myanmar and Khmer too.
_IDEOGRAPHS = "\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"
UNSPACED = f"[\u0e00-\u109f\u1780-\u17ff{_IDEOGRAPHS}]"
# The first bytes of such characters count too.
_IDEOGRAPH = re.compile(f"[{_IDEOGRAPHS}\udce3-\udce9]")
_UNSPACED = re.compile(f"{UNSPACED}|{_IDEOGRAPH.pattern}|\udce0[\udcb8-\udcbf]")
_HAN = re.compile(" [\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]")
_BYTE = re.compile("[\udc80-\udcff]")


class Gap(IntEnum):
    """Whether a word ends at one side of a token, as in csrc/ctc/lexicon.h.

    Between two tokens, the higher of their two counts.
    """

    NEVER = 0
    MAYBE = 1
    ALWAYS = 2


class Piece(NamedTuple):
    """What a token adds to the text. One that adds nothing counts as the blank."""

    written: str  # With any space before and after it.
    before: Gap = Gap.NEVER
    after: Gap = Gap.NEVER


SEPARATOR = Piece(" ", Gap.ALWAYS, Gap.ALWAYS)


def decomposed(text: str) -> str:
    """The form in which tokens and words are compared, so that an accent may be a token or not."""
    return text if text.isascii() else unicodedata.normalize("NFD", text)


class Tokens:
    """One token for each column of the scores.

    Attributes:
        names: as given. A blank that had none is "".
        pieces: the `Piece` of each.
        letters: what each adds to a word.
        spells: whether each has letters.
        marks: how the names show the spaces.
        has_spaces: whether any token stands for one. If not, they are phones or ideographs.
        has_bytes: whether some are only a part of a character.
        has_both_cases: whether they have capitals and small letters.
        blank: the blank's column.
        is_blank_added: whether that is a last column which was given no token.
    """

    def __init__(
        self,
        tokens: TokenSource | Listing,
        blank: str | int | None = None,
        separator: str | None = None,
        special: Collection[str] | None = None,
    ) -> None:
        listing = _listing(tokens)
        self.names = list(listing.names)
        self.blank = self._find_blank(listing.blank if blank is None else blank)
        self.is_blank_added = self.blank == len(self.names)
        if self.is_blank_added:
            self.names.append("")
        if special is None:
            special = {x for x in self.names if _SPECIAL.fullmatch(x) and not is_byte_piece(x)}
        is_silent = [x in special or not x or i == self.blank for i, x in enumerate(self.names)]
        plain = [name for name, silent in zip(self.names, is_silent, strict=True) if not silent]
        self.marks: Marks = listing.marks or guessed_marks(plain)
        if separator is None and (self.marks == Marks() or self.marks.end == "|"):
            separator = self._first_of(_SEPARATORS)
        elif separator:
            self._column(separator, "separator")
        self.has_spaces = bool(separator) or self.marks != Marks()
        self.pieces = []
        for column, name in enumerate(self.names):
            if name and name == separator and column != self.blank:
                self.pieces.append(SEPARATOR)
            else:
                self.pieces.append(Piece("") if is_silent[column] else self._piece(name))
        self.letters = [piece.written.strip(" ") for piece in self.pieces]
        self.spells = np.array([bool(letters) for letters in self.letters])
        self.has_bytes = bool(_BYTE.search("".join(self.letters)))
        text = "".join(self.letters).replace("\N{LATIN SMALL LETTER SHARP S}", "")
        self.has_both_cases = text.lower() != text != text.upper()
        if not any(self.letters):
            raise KjuicerError("all the tokens are blank or special, so they spell nothing")

    def __len__(self) -> int:
        return len(self.names)

    def _piece(self, name: str) -> Piece:
        written = re.sub(r"[\t-\r]", " ", self.marks.written(name)).replace("\0", "")
        if self.marks.inner and _HAN.fullmatch(written):  # BERT sets each apart, word or not.
            written = written[1:]
        letters = written.strip(" ")
        if not letters:
            return SEPARATOR if written else Piece("")
        is_unspaced = bool(_UNSPACED.match(letters))
        if not (self.has_spaces or is_unspaced or _continues(letters)):
            return Piece(f" {written}", Gap.MAYBE, Gap.MAYBE)
        before = Gap.MAYBE if is_unspaced and not _continues(letters) else Gap.NEVER
        after = Gap.MAYBE if re.match(UNSPACED, letters[-1]) or not self.has_spaces else Gap.NEVER
        return Piece(
            written,
            Gap.ALWAYS if written.startswith(" ") else before,
            Gap.ALWAYS if written.endswith(" ") else after,
        )

    def without_words(self, piece: Piece) -> Piece:
        """With no LM to tell where words end, each ideograph or phone starts one."""
        is_alone = not self.has_spaces or _IDEOGRAPH.match(piece.written)
        before = Gap.ALWAYS if is_alone else Gap.NEVER
        return Piece(
            piece.written,
            before if piece.before == Gap.MAYBE else piece.before,
            Gap.NEVER if piece.after == Gap.MAYBE else piece.after,
        )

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


def _continues(letters: str) -> bool:
    """Whether it starts with an accent, a vowel sign, or a later byte of a character."""
    return unicodedata.category(letters[0]).startswith("M") or "\udc80" <= letters[0] < "\udcc0"


def tokenizer_listing(tokenizer: Any, size: int | None = None) -> Listing:
    """Of a Hugging Face tokenizer, for a network with `size` columns."""
    by_column = {column: name for name, column in tokenizer.get_vocab().items()}
    names = [by_column.get(column, f"<{column}>") for column in range(size or max(by_column) + 1)]
    backend = getattr(tokenizer, "backend_tokenizer", tokenizer)
    if hasattr(backend, "to_str"):
        return Listing(names, marks=marks_of_decoder(json.loads(backend.to_str())["decoder"]))
    separator = getattr(tokenizer, "word_delimiter_token", None)
    if separator in names and separator not in _SEPARATORS:
        names = [" " if name == separator else name for name in names]
    if getattr(tokenizer, "do_lower_case", False):
        names = [name.lower() for name in names]
    return Listing(names, getattr(tokenizer, "pad_token_id", None))


def _listing(tokens: Any) -> Listing:
    if isinstance(tokens, str | os.PathLike):
        tokens = read_tokens(Path(tokens))
    elif hasattr(tokens, "get_vocab"):
        tokens = tokenizer_listing(tokens)
    elif not isinstance(tokens, Listing):
        tokens = listing_of(tokens)
    if not tokens.names or not all(isinstance(x, str) and "\0" not in x for x in tokens.names):
        raise KjuicerError("tokens must be a list of strings, one for each column of the scores")
    return tokens
