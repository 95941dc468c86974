"""Making a graph directory from a lang directory and a model."""

import filecmp
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kjuicer.acoustic.kinds import model_kind
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.editing import with_field, without_words
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect
from kjuicer.graph.build import Engine, GraphBuilder
from kjuicer.graph.ctc import CtcTopology
from kjuicer.graph.dynamic import SIDE_FILES, start_from_lexicon, write_side_files
from kjuicer.graph.grammars import mark_epsilons
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.outputs import (
    own_folder,
    refuse_other_kinds,
)
from kjuicer.io.symbols import SymbolTable
from kjuicer.log import logger

_GRAPH_FILES = ("HCLG.fst", "HCL.fst")
_PHONE_LISTS = ("word_boundary", "align_lexicon", "optional_silence", "disambig")
_COPIED = (
    "words.txt",
    "phones.txt",
    "phones/silence.csl",
    *(f"phones/{name}.{kind}" for name in _PHONE_LISTS for kind in ("txt", "int", "csl")),
)
_SHOWN = 10


def mkgraph(
    lang_dir: Path,
    model_dir: Path,
    graph_dir: Path,
    options: GraphOptions,
    dynamic: bool = False,
    engine: Engine | None = None,
    ctc: bool = False,
) -> GraphBuilder:
    """Write HCLG.fst, or HCL.fst if `dynamic`, with what decoding and scoring need beside it.

    With `ctc`, the model directory holds a network's tokens.txt in place of a tree and final.mdl.
    """
    lang = Lang(lang_dir)
    if (lang_dir / "phones" / "nonterm_phones_offset.int").exists():
        raise KjuicerError(f"{lang_dir}: grammar nonterminals are not supported")
    graph_dir.mkdir(parents=True, exist_ok=True)
    if ctc and graph_dir.samefile(lang_dir):
        raise KjuicerError(f"{graph_dir}: a CTC graph has other phones; give it its own directory")
    _check_graph_dir(graph_dir, lang)
    if (ctc or (dynamic and not graph_dir.samefile(model_dir))) and _has_trained_model(graph_dir):
        raise KjuicerError(f"{graph_dir} holds a model; give the graph its own directory")
    model = (
        CtcTopology(lang, model_dir / "tokens.txt") if ctc else read_model(model_dir, lang, options)
    )
    lexicon = bare_lexicon(lang, options) if dynamic else None
    if lexicon is None:
        builder = start_from_grammar(lang, options, engine)
    else:
        if lang.output_symbols:
            logger.warning("a dynamic graph outputs the dictionary's words, not its output symbols")
        builder = start_from_lexicon(lexicon, options, engine)
    hmms: Tree | Fst
    if isinstance(model, Tying):
        hmms, erased = model.tree, builder.add_hmms(model, lang.disambig)
    else:
        hmms, erased = model.fst(), []
        builder.add_topology(hmms, lang.disambig)

    if not graph_dir.samefile(model_dir):
        remove_side_files(graph_dir)
    with new_graph_dir(graph_dir, lang, builder.fst, model.transitions.num_pdfs, dynamic):
        write_text(graph_dir / "disambig_tid.int", "".join(f"{label}\n" for label in erased))
        if lexicon is not None:
            write_side_files(graph_dir, lexicon, hmms, options)
        if isinstance(model, CtcTopology):
            model.write(graph_dir)
    return builder


def remove_side_files(directory: Path) -> None:
    """Those of an earlier dynamic or CTC build."""
    has_model = (directory / "final.mdl").exists()
    if (directory / SIDE_FILES[0]).exists():
        for name in SIDE_FILES:
            if name != "tree" or not has_model:
                (directory / name).unlink(missing_ok=True)
    was_ctc = all((directory / name).exists() for name in ("tokens.txt", "final.mdl", "num_pdfs"))
    if was_ctc and not _has_trained_model(directory):
        for name in ("tokens.txt", "final.mdl"):
            (directory / name).unlink()


def _has_trained_model(directory: Path) -> bool:
    """A CTC graph has a final.mdl too, but with transitions only."""
    return (directory / "final.mdl").exists() and model_kind(directory / "final.mdl") is not None


def _check_graph_dir(directory: Path, lang: Lang) -> None:
    """A graph may share a directory with its own lang, but not with another."""
    own = directory / "words.txt"
    if own.exists() and not filecmp.cmp(own, lang.directory / own.name, shallow=False):
        refuse_other_kinds(directory, "a lang")


def bare_lexicon(lang: Lang, options: GraphOptions) -> Fst:
    """L with its disambiguation symbols, but without the loops for G's."""
    unwanted = lang.disambig_words + ([lang.oov] if options.remove_oov else [])
    lexicon = connect(without_words(lang.lexicon_disambig, unwanted))
    if not np.any(lexicon.arcs["olabel"]):
        raise KjuicerError(f"{lang.directory}/L_disambig.fst: the lexicon has no words to decode")
    return lexicon


def start_from_grammar(
    lang: Lang, options: GraphOptions, engine: Engine | None = None
) -> GraphBuilder:
    """A builder whose FST is the optimized LG."""
    builder = GraphBuilder(_read_grammar(lang, options), "G", options, engine)
    with located(lang.directory):
        builder.add_lexicon(lang.lexicon_disambig)
    return builder


def _read_grammar(lang: Lang, options: GraphOptions) -> Fst:
    path = lang.directory / "G.fst"
    if not path.exists():
        raise KjuicerError(
            f"{lang.directory}: no G.fst; make one with kjuicer format-lm, "
            "or use --dynamic and give the LM to decode"
        )
    return prepared_grammar(read_fst(path), path, lang, options)


def prepared_grammar(grammar: Fst, path: Path, lang: Lang, options: GraphOptions) -> Fst:
    """G as L is composed with it. `path` names it in messages."""
    labels = np.union1d(grammar.arcs["ilabel"], grammar.arcs["olabel"]).tolist()
    with located(path):
        names = {label: lang.words.symbol(label) for label in labels if label}
    lost = np.setdiff1d(grammar.arcs["ilabel"], np.append(0, lang.lexicon_disambig.arcs["olabel"]))
    if len(lost):
        shown = " ".join(names[label] for label in lost[:_SHOWN].tolist())
        logger.warning(
            "%s: %d words have no pronunciation, so no path with one is kept: %s",
            path,
            len(lost),
            shown + " ..." * (len(lost) > _SHOWN),
        )
    if lang.disambig_words:
        grammar = mark_epsilons(grammar, lang.disambig_words[0])
    if options.remove_oov:
        grammar = without_words(grammar, [lang.oov])
    return _with_output_symbols(grammar, lang) if lang.output_symbols else grammar


def _with_output_symbols(grammar: Fst, lang: Lang) -> Fst:
    words, places = np.unique(grammar.arcs["olabel"], return_inverse=True)
    outputs = np.array([lang.output_symbols.get(word, word) for word in words.tolist()], np.int32)
    lang.hides_words = bool(np.any((outputs == 0) & (words != 0)))
    return with_field(grammar, "olabel", outputs[places])


def read_model(directory: Path, lang: Lang, options: GraphOptions) -> Tying:
    if (directory / "tokens.txt").exists() and not (directory / "tree").exists():
        raise KjuicerError(
            f"{directory}: it has tokens.txt and no tree; for a CTC model, use --ctc"
        )
    tree, transitions = Tree.load(directory / "tree"), TransitionModel.load(directory / "final.mdl")
    if tree.num_pdfs != transitions.num_pdfs:
        raise KjuicerError(
            f"{directory}: the tree has {tree.num_pdfs} pdfs and final.mdl has "
            f"{transitions.num_pdfs}; take both from one training run"
        )
    if (directory / "phones.txt").exists():
        _check_phones(SymbolTable.read(directory / "phones.txt"), lang)
    is_chain = (directory / "frame_subsampling_factor").exists()
    if is_chain and options.self_loop_scale == GraphOptions.self_loop_scale:
        logger.warning("chain models need --self-loop-scale 1.0")
    return Tying(tree, transitions, lang.phones)


def _check_phones(trained: SymbolTable, lang: Lang) -> None:
    for number, phone in lang.phones.symbols.items():
        if not phone.startswith("#") and trained.get(phone) != number:
            raise KjuicerError(
                f"phone '{phone}' is {number} in {lang.phones.name}, but not in {trained.name}; "
                f"run prepare-lang with --phone-symbol-table {trained.name}"
            )


@contextmanager
def new_graph_dir(
    directory: Path, lang: Lang, graph: Fst, num_pdfs: int, dynamic: bool
) -> Iterator[None]:
    """The block adds files of its own. The old graph goes first and the new one comes last."""
    _check_graph_dir(directory, lang)
    directory.mkdir(parents=True, exist_ok=True)
    if not directory.samefile(lang.directory):
        own_folder(directory / "phones")
    elif lang.hides_words:
        raise KjuicerError(f"{directory}: the graph hides some words; give it its own directory")
    for name in (*_GRAPH_FILES, SIDE_FILES[0]):
        (directory / name).unlink(missing_ok=True)
    for name in _COPIED:
        # Phone positions cannot tell which words of a path were not output; the lexicon can.
        if not (lang.directory / name).exists() or (lang.hides_words and "word_boundary" in name):
            (directory / name).unlink(missing_ok=True)
        elif not directory.samefile(lang.directory):
            copy_file(lang.directory / name, directory / name)
    write_text(directory / "num_pdfs", f"{num_pdfs}\n")
    yield
    path = directory / _GRAPH_FILES[dynamic]
    write_fst(path, graph, "const")
    logger.info("%s: %d states, %d arcs", path, graph.num_states, graph.num_arcs)
