"""Turn an ARPA language model into an FST.

With --disambig-symbol=#0 it is G.fst. Without, as in older recipes, back-off arcs have no label,
and <s> and </s> are on arcs.
"""

from dataclasses import dataclass, replace

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.fst.editing import ArcList, with_field
from kjuicer.fst.files import write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.grammar import BACKOFF_SYMBOL, grammar_fst
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ArpaOptions(Options):
    disambig_symbol: str | None = option(None, "The input label of back-off arcs, such as #0.")
    read_symbol_table: str | None = option(None, "words.txt. N-grams of other words are left out.")
    write_symbol_table: str | None = option(None, "A file to write the symbols to.")
    keep_symbols: bool = option(False, "Store the symbols in the FST, even if a file has them.")
    bos_symbol: str = option("<s>", "The start of a sentence.", choices=("<s>",))
    eos_symbol: str = option("</s>", "The end of a sentence.", choices=("</s>",))
    ilabel_sort: bool = option(True, "No effect: the arcs are always sorted.")
    max_arpa_warnings: int = option(30, "No effect: each kind of fault gets one warning.")


ARGUMENTS = "ARPA [FST]"
OPTIONS = (ArpaOptions(),)


def _with_sentence_marks(grammar: Fst, words: SymbolTable) -> Fst:
    arcs, begin, end = ArcList(), words.id("<s>"), words.id("</s>")
    arcs.add_fst(grammar)
    start, final = arcs.add_states(1), arcs.add_states(1)
    ending = np.flatnonzero(np.isfinite(grammar.finals))
    arcs.add(start, grammar.start, begin, begin)
    arcs.add(ending, final, end, end, grammar.finals[ending])
    return arcs.fst({final: 0.0}, start)


def run(call: Call) -> None:
    (source, target), options = call.arguments, call[ArpaOptions]
    model, backoff = read_arpa(source), options.disambig_symbol
    if options.read_symbol_table:
        words = SymbolTable.read(options.read_symbol_table)
    else:
        first = SymbolTable(["<eps>", *filter(None, [backoff]), "<s>", "</s>"])
        words = first.extended(model.spellings)
    words.symbols |= SymbolTable(words.symbols).numbered(["<s>", "</s>"])
    label = words.id(backoff) if backoff else 0
    numbering = SymbolTable(words.symbols | words.numbered([BACKOFF_SYMBOL]), words.name)
    grammar = grammar_fst(model, numbering)
    inputs = grammar.arcs["ilabel"]
    grammar = with_field(grammar, "ilabel", np.where(grammar.arcs["olabel"] == 0, label, inputs))
    grammar = sort_arcs(grammar if backoff else _with_sentence_marks(grammar, words))
    if options.write_symbol_table:
        words.write(options.write_symbol_table)
    if options.keep_symbols or not (options.read_symbol_table or options.write_symbol_table):
        grammar = replace(grammar, input_symbols=words, output_symbols=words)
    write_fst(target, grammar)
