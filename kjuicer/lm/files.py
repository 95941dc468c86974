"""Reading a language model of any format, which its first bytes show."""

import dataclasses
from pathlib import Path

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.binary import read_binary
from kjuicer.fst.fst import Fst
from kjuicer.fst.header import is_binary_fst
from kjuicer.io.streams import Source, describe, open_input
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.arpa import parse_arpa
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.carpa import parse_carpa
from kjuicer.lm.compiled import MAGIC, parse_compiled
from kjuicer.lm.grammar import backoff_label, fst_to_lm, grammar_fst, lm_to_fst
from kjuicer.lm.ngrams import NgramModel

AnyLm = NgramModel | Fst | BackoffLm
_KENLM = b"mmap lm "


def read_any(name: Source) -> AnyLm:
    """An ARPA file as an `NgramModel`, G.fst as an `Fst`, and the others as a `BackoffLm`."""
    file = describe(name)
    with open_input(name) as stream:
        with located(file):
            head = stream.peek(len(MAGIC))
            if head.startswith(MAGIC):
                return parse_compiled(stream, file)
            if head.startswith(_KENLM):
                raise KjuicerError(
                    "this is a KenLM binary, which only KenLM reads; give the ARPA file that it "
                    "was built from. For a fast start, run kjuicer compile-lm on that"
                )
            if head.startswith(b"\0B") and head[2:3] != b"\0":  # UTF-16 text can start alike.
                return dataclasses.replace(parse_carpa(stream), name=file)
            if is_binary_fst(stream):
                return read_binary(stream)
        return parse_arpa(stream, file)


def load_lm(name: Source, words: SymbolTable | None = None) -> BackoffLm:
    """Read an ARPA file, G.fst, G.carpa or a compiled model.

    The first and last have word numbers and `spellings` of their own. The others have the ids of
    their words.txt, which `words` should be: it tells #0 from the words of G.fst.
    """
    return as_lm(read_any(name), words, describe(name))


def load_spelled_lm(name: Source) -> BackoffLm:
    """`load_lm` with spellings. G.fst and G.carpa take theirs from the words.txt beside them."""
    model, file = read_any(name), describe(name)
    if isinstance(model, NgramModel) or (not isinstance(model, Fst) and model.spellings):
        return as_lm(model, None, file)
    table = Path(file).with_name("words.txt")
    if not table.exists():
        raise KjuicerError(f"{file} has word numbers only; put its words.txt beside it")
    words = SymbolTable.read(table)
    return as_lm(model, words, file).spelled_from(words)


def as_lm(model: AnyLm, words: SymbolTable | None, file: str) -> BackoffLm:
    if isinstance(model, Fst):
        with located(file):
            return dataclasses.replace(fst_to_lm(model, words), name=file)
    return BackoffLm.from_ngrams(model) if isinstance(model, NgramModel) else model


def load_grammar(name: Source, words: SymbolTable) -> Fst:
    """Any file that `load_lm` takes, as G with the ids of `words`. A G.fst is left as it is."""
    return as_grammar(read_any(name), words)


def as_grammar(model: AnyLm, words: SymbolTable) -> Fst:
    if isinstance(model, BackoffLm):
        return lm_to_fst(model.numbered_as(words), backoff_label(words))
    return grammar_fst(model, words) if isinstance(model, NgramModel) else model
