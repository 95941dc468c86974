"""Reading a language model of any format, which its first bytes show."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.binary import read_binary
from kjuicer.fst.fst import Fst
from kjuicer.fst.header import is_binary_fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.io.streams import Source, describe, open_input
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.arpa import parse_arpa
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.carpa import parse_carpa
from kjuicer.lm.compiled import MAGIC, parse_compiled
from kjuicer.lm.grammar import BACKOFF_SYMBOL, backoff_label, fst_to_lm, grammar_fst, lm_to_fst
from kjuicer.lm.kenlm import KENLM_MAGIC, KenLm
from kjuicer.lm.ngrams import NgramModel
from kjuicer.lm.vocabulary import word_ids

AnyLm = NgramModel | Fst | BackoffLm


def read_any(name: Source) -> AnyLm:
    """ARPA or a KenLM trie as an `NgramModel`, G.fst as an `Fst`, and others as a `BackoffLm`."""
    file = describe(name)
    with open_input(name) as stream:
        with located(file):
            head = stream.peek(len(MAGIC))
            if head.startswith(MAGIC):
                return parse_compiled(stream, file)
            if head.startswith(KENLM_MAGIC):
                return KenLm(stream.read(), file).ngrams()
            if head.startswith(b"\0B") and head[2:3] != b"\0":  # UTF-16 text can start alike.
                return dataclasses.replace(parse_carpa(stream), name=file)
            if is_binary_fst(stream):
                return read_binary(stream)
        return parse_arpa(stream, file)


def open_kenlm(name: Source) -> KenLm | None:
    """If it is a KenLM binary. For a caller that only looks up words, which is quick to start."""
    if not os.path.isfile(name):
        return None
    with open_input(name) as stream, located(describe(name)):
        is_kenlm = stream.peek(len(KENLM_MAGIC)).startswith(KENLM_MAGIC)
        return KenLm(stream.read(), describe(name)) if is_kenlm else None


def read_with_words(
    name: Source, words: SymbolTable | None = None
) -> tuple[AnyLm, SymbolTable | None]:
    """`read_any`, and the table that numbers the model's words if that is its own and not `words`.

    A G.fst may store its table. Else, as for G.carpa, it is the words.txt beside the file.
    """
    model = read_any(name)
    if isinstance(model, NgramModel) or (isinstance(model, BackoffLm) and model.spellings):
        return model, None
    own = model.output_symbols if isinstance(model, Fst) else None
    beside = Path(describe(name)).with_name("words.txt")
    if own is None and beside.is_file():
        own = SymbolTable.read(beside)
    if own is None or (words is not None and own.symbols.items() <= words.symbols.items()):
        return model, None
    return model, own


def read_for(name: Source, words: SymbolTable) -> AnyLm:
    """`read_any`, where a model that has no spellings has the ids of `words`."""
    model, own = read_with_words(name, words)
    if own is None:
        return model
    file = describe(name)
    if not isinstance(model, Fst):
        return as_lm(model, own, file).spelled_from(own)
    used = np.unique([model.arcs["ilabel"], model.arcs["olabel"]])
    spellings = [own.symbol(label) if label else "<eps>" for label in used.tolist()]
    ids = word_ids(spellings, words, file)
    ids[np.isin(spellings, ["<eps>"])] = 0
    ids[np.isin(spellings, [BACKOFF_SYMBOL])] = backoff_label(words)
    arcs = model.arcs.copy()
    for side in ("ilabel", "olabel"):
        arcs[side] = ids[np.searchsorted(used, arcs[side])]
    kept = (arcs["ilabel"] >= 0) & (arcs["olabel"] >= 0)
    return sort_arcs(Fst.from_arrays(model.start, model.finals, model.sources[kept], arcs[kept]))


def load_lm(name: Source, words: SymbolTable | None = None) -> BackoffLm:
    """Read an ARPA file, G.fst, G.carpa or a compiled model.

    It has word numbers and `spellings` of its own, or else the ids of `words`.
    """
    return as_lm(read_any(name) if words is None else read_for(name, words), words, describe(name))


def load_spelled_lm(name: Source) -> BackoffLm:
    """`load_lm` with spellings."""
    model, own = read_with_words(name)
    lm = as_lm(model, own, describe(name))
    if own is None and lm.spellings is None:
        raise KjuicerError(f"{lm.name} has word numbers only; put its words.txt beside it")
    return lm if own is None else lm.spelled_from(own)


def as_lm(model: AnyLm, words: SymbolTable | None, file: str) -> BackoffLm:
    if isinstance(model, Fst):
        with located(file):
            return dataclasses.replace(fst_to_lm(model, words), name=file)
    return BackoffLm.from_ngrams(model) if isinstance(model, NgramModel) else model


def load_grammar(name: Source, words: SymbolTable) -> Fst:
    """Any file that `load_lm` takes, as G with the ids of `words`. A G.fst keeps its form."""
    return as_grammar(read_for(name, words), words)


def as_grammar(model: AnyLm, words: SymbolTable) -> Fst:
    if isinstance(model, BackoffLm):
        return lm_to_fst(model.numbered_as(words), backoff_label(words))
    return grammar_fst(model, words) if isinstance(model, NgramModel) else model
