"""Graph directories like those of utils/mkgraph_lookahead.sh, for the systems of a recipe."""

import shutil
from dataclasses import replace

import numpy as np

from kjuicer.fst import operations as ops
from kjuicer.fst.editing import with_field, without_words
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.hmm import HmmExpander
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.files import load_grammar
from tests.fst.test_openfst_types import convert

LANGS = {"chain": "lang_chain", "tri1": "lang", "mono": "lang"}
LOOP_SCALES = {"chain": 1.0, "tri1": 0.1, "mono": 0.1}


def write_lookahead(source, name, target, without=(), ngram=False):
    """The script's steps, with OpenFst's own conversions. It leaves out the words `without`.

    With `ngram`, the grammar is the trigram in Vosk's form; else it is the lang's G.fst.
    """
    lang, model = Lang(source / "data" / LANGS[name]), source / "exp" / name
    transitions = TransitionModel.load(model / "final.mdl")
    dropped = [lang.words.id(word) for word in without]
    # With a right context, the loop for #0 would hold back words' labels without end.
    loops = lang.disambig_words if name == "tri1" else []
    lexicon = ops.connect(without_words(lang.lexicon_disambig, dropped + loops))
    builder = GraphBuilder(ops.determinize(lexicon, False), "L", GraphOptions(optimize="none"))
    hmms = builder.add_context(Tying(Tree.load(model / "tree"), transitions), lang.disambig)
    expander = HmmExpander(transitions, 1.0, LOOP_SCALES[name])
    fst = ops.determinize(ops.compose(expander.h_fst(hmms), builder.fst), False)
    disambig = range(expander.first_disambig, fst.arcs["ilabel"].max() + 1)
    expander._loops = np.append(expander._loops, np.zeros(len(disambig), expander._loops.dtype))

    (target / "phones").mkdir(parents=True)
    write_fst(target / "plain", ops.sort_arcs(expander.add_self_loops(fst, 0), "olabel"))
    pairs = f"--save_relabel_opairs={target / 'relabel'}"
    convert(target / "plain", target / "HCLr.fst", "olabel_lookahead", pairs)
    (target / "disambig_tid.int").write_text("".join(f"{label}\n" for label in disambig))
    for file in ("phones.txt", "phones/word_boundary.int", "phones/silence.csl"):
        shutil.copyfile(lang.directory / file, target / file)

    labels = np.arange(len(lang.words))
    old, new = np.loadtxt(target / "relabel", int).T
    labels[old] = new
    if ngram:
        labels[dropped + loops] = len(labels) + np.arange(len(dropped + loops))
        kept = {i: w for i, w in lang.words.symbols.items() if w not in (*without, "<s>", "</s>")}
        words = SymbolTable({int(labels[i]): word for i, word in kept.items()})
        grammar = load_grammar(source / "data" / "train.3g.arpa", words)
        grammar = ops.sort_arcs(with_field(grammar, "ilabel", grammar.arcs["olabel"]))
        write_fst(target / "plain", replace(ops.connect(grammar), output_symbols=words))
        convert(target / "plain", target / "Gr.fst", "ngram")
        (target / "relabel").unlink()
    else:
        grammar = without_words(read_fst(lang.directory / "G.fst"), dropped)
        grammar = with_field(grammar, "ilabel", labels[grammar.arcs["ilabel"]])
        write_fst(target / "Gr.fst", ops.sort_arcs(grammar), "const")
        lang.words.write(target / "words.txt")
    (target / "plain").unlink()
    return target
