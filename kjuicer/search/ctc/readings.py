"""The ways in which the search may take each token, as `Reading`s of csrc/ctc/lexicon.h.

A token is matched with words by its symbols, and gives the text its written form. So the network's
capitals and punctuation pass through an LM that has neither. Most tokens have one reading. One with
a mark that only some words have, such as a hyphen, has a reading with it and one without.
"""

import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from kjuicer.search.ctc.spelling import APOSTROPHES, Phones, Speller
from kjuicer.search.ctc.tokens import SEPARATOR, Gap, Piece, Tokens


class Reading(NamedTuple):
    token: int
    symbols: str
    before: Gap
    after: Gap


def plain_pieces(tokens: Tokens, speller: Speller, words: Sequence[str]) -> list[Piece]:
    """For a grammar, which writes its own words: in one case, and without needless marks."""
    if isinstance(speller, Phones):
        return tokens.pieces
    dropped = dict.fromkeys(map(ord, _marks(tokens) - set("".join(words))))
    pieces = [
        x._replace(written=speller.recase(x.written.translate(dropped))) for x in tokens.pieces
    ]
    return [SEPARATOR if piece.written.isspace() else piece for piece in pieces]


def plain_readings(pieces: Sequence[Piece], speller: Speller) -> list[Reading]:
    """One for each token, with every mark as a letter."""
    return [
        Reading(token, speller.token_symbols[token], *speller.gaps(token, piece))
        if isinstance(speller, Phones)
        else Reading(token, speller.symbols(piece.written.strip(" ")), piece.before, piece.after)
        for token, piece in enumerate(pieces)
        if piece.written
    ]


def readings(tokens: Tokens, speller: Speller, words: Sequence[str] | None) -> list[Reading]:
    """`words` are those of the LM. With None, nothing tells where words end."""
    if isinstance(speller, Phones):
        return plain_readings(tokens.pieces, speller)
    marks = _marks(tokens)
    text = "\0".join(["", *(words or ()), ""]) if marks else ""
    in_words = {mark for mark in marks if mark in text}
    alone = {mark for mark in in_words if f"\0{mark}\0" in text}  # The LM scores these itself.
    found = []
    for token, piece in enumerate(tokens.pieces):
        if not piece.written:
            continue
        piece = tokens.without_words(piece) if words is None else piece
        if tokens.letters[token] in alone:
            piece = _loosened(piece, True, True)
        for letters, form in _forms(piece, marks - alone, in_words, may_split=words is not None):
            found.append(Reading(token, speller.symbols(letters), form.before, form.after))
    return found


def _marks(tokens: Tokens) -> set[str]:
    """An apostrophe counts as a letter, so that an LM chooses between "its" and "it's"."""
    letters = set("".join(tokens.letters)) - set(APOSTROPHES)
    return {letter for letter in letters if unicodedata.category(letter).startswith("P")}


def _forms(
    piece: Piece, marks: Collection[str], in_words: Collection[str], may_split: bool
) -> Iterator[tuple[str, Piece]]:
    letters = piece.written.strip(" ")
    own = [letter for letter in letters if letter in marks]
    if all(mark in in_words for mark in own):
        yield letters, piece
    if own:
        bare = "".join(letter for letter in letters if letter not in marks)
        starts, ends = bool(bare) and letters[0] in marks, letters[-1] in marks
        yield bare, _loosened(piece, starts and may_split, ends and may_split)


def _loosened(piece: Piece, before: bool, after: bool) -> Piece:
    """A word may also end at these sides."""
    return Piece(piece.written, Gap(max(piece.before, before)), Gap(max(piece.after, after)))
