"""A graph directory from separate transducers: H, C, P, L and G, as in Juicer's equation 4."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.editing import ArcList, final_weights, with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.networks import Network, read_network, table_of, write_network
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.interop.juicer.model_names import ModelNames
from kjuicer.interop.juicer.phonology import disambig_ids, passing, phonology_fst
from kjuicer.io.atomic import write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.log import logger
from kjuicer.options import Options, flag, option
from kjuicer.steps.mkgraph import new_graph_dir, prepared_grammar, read_model, remove_side_files

_NO_SOUND = "#-1"  # The input of C while it waits for a phone's right context.
_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class PartOptions(Options):
    grammar: str | None = option(None, "G, from words to words. By default, LANG_DIR/G.fst.")
    lexicon: str | None = option(
        None, "L, from phones to words. By default, LANG_DIR/L_disambig.fst."
    )
    phonology: str | None = option(
        None, "P, from the phones that are heard to those of the lexicon. By default, none."
    )
    context: str | None = option(None, "C, from models to phones. By default, the model's tree.")
    network: str | None = option(None, "A whole network from models to words, in place of those.")
    save_network: str | None = option(None, "Also write the network from models to words here.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("grammar", "lexicon", "phonology", "context", "save_network"):
            if self.network and getattr(self, name):
                raise KjuicerError(f"--network is all but H already; leave out {flag(name)}")


def build_wfst(
    lang_dir: Path, model_dir: Path, graph_dir: Path, parts: PartOptions, options: GraphOptions
) -> None:
    lang = Lang(lang_dir)
    tying = read_model(model_dir, lang, options)
    names, known_words = ModelNames(tying.transitions, lang.phones), len(lang.words)
    if parts.network:
        if options.remove_oov:
            raise KjuicerError("--remove-oov has no effect with --network")
        network = read_network(Path(parts.network), None, lang.words)
        lang.words = lang.words.extended(network.symbols("olabel"))
        lang.hides_words = 0 in lang.output_symbols.values()
        models = table_of(network.symbols("ilabel"))
        hmms = _hmms(models, names, network)
        builder = GraphBuilder(network.numbered(models, lang.words), "N", options)
    else:
        builder, hmms, models = _compose(lang, tying, names, parts, options)
    if len(lang.words) > known_words and graph_dir.resolve() == lang_dir.resolve():
        raise KjuicerError(f"{graph_dir}: the graph has new words; give it its own directory")
    saved = builder.fst if parts.save_network else None
    erased = builder.expand_hmms(tying.transitions, hmms)

    if saved is not None and parts.save_network:
        write_network(Path(parts.save_network), saved, models, lang.words)
    graph_dir.mkdir(parents=True, exist_ok=True)
    if not graph_dir.samefile(model_dir):
        remove_side_files(graph_dir)
    with new_graph_dir(graph_dir, lang, builder.fst, tying.transitions.num_pdfs, False):
        write_text(graph_dir / "disambig_tid.int", "".join(f"{label}\n" for label in erased))
        if len(lang.words) > known_words:
            lang.words.write(graph_dir / "words.txt")


def _compose(
    lang: Lang, tying: Tying, names: ModelNames, parts: PartOptions, options: GraphOptions
) -> tuple[GraphBuilder, NDArray, SymbolTable]:
    """A builder of CPLG, and the HMM and the name of each of its input labels."""
    lexicon = read_network(
        Path(parts.lexicon or lang.directory / "L_disambig.fst"), lang.phones, lang.words
    )
    rules, context = (
        read_network(Path(name), inputs, lang.phones) if name else None
        for name, inputs in ((parts.phonology, lang.phones), (parts.context, None))
    )
    phones = _use_lexicon(lang, lexicon)
    spelled = [phone for phone in lexicon.symbols("ilabel") if not phone.startswith("#")]
    if context is None:
        modelled = set(tying.transitions.topology.phones)
        heard = {name for number, name in lang.phones.symbols.items() if number in modelled}
    else:
        heard = set(context.symbols("olabel"))
        phones = phones.extended(context.symbols("olabel"))
    if rules is not None:
        phonology, phones = phonology_fst(rules, phones, spelled, heard)
    elif lacking := [phone for phone in spelled if phone not in heard]:
        raise KjuicerError(
            f"{lexicon.place(lacking[0])}: the phone '{lacking[0]}' has no model"
            f"{f' in {context.path}' if context else ''}; correct it, or map it with --phonology"
        )

    builder = _start(lang, parts, options)
    with located(lexicon.path):
        builder.add_lexicon(lang.lexicon_disambig)
    if rules is not None:
        with _applying(rules, builder, lang.words):
            builder.add_lexicon(phonology, "P")
    if context is not None:
        c, hmms, models = _context_fst(context, phones, names)
        with _applying(context, builder, lang.words):
            builder.compose(c, "C")
        if options.optimize != "none":
            builder.minimize()
        return builder, hmms, models
    hmms = builder.add_context(tying, disambig_ids(phones))
    labels = (
        names.name(row) if row[0] > 0 else phones.symbol(-row[0]) if row[0] else _NO_SOUND
        for row in hmms[1:].tolist()
    )
    return builder, hmms, table_of(labels)


def _use_lexicon(lang: Lang, lexicon: Network) -> SymbolTable:
    """Make it the lang's lexicon, with its new words. Returns the phones, with its new ones."""
    passed = [lang.words.symbol(word) for word in lang.disambig_words]
    missing = [symbol for symbol in passed if symbol not in lexicon.symbols("olabel")]
    lang.words = lang.words.extended(lexicon.symbols("olabel"))
    phones = lang.phones.extended([*lexicon.symbols("ilabel"), *missing])
    fst, arcs = lexicon.numbered(phones, lang.words), ArcList()
    arcs.add_fst(fst)
    finals = final_weights(fst)
    for symbol in missing:  # Or else G could not back off.
        arcs.add(list(finals), list(finals), phones.id(symbol), lang.words.id(symbol))
    lang.lexicon_disambig = arcs.fst(finals, fst.start)
    return phones


def _start(lang: Lang, parts: PartOptions, options: GraphOptions) -> GraphBuilder:
    path = Path(parts.grammar or lang.directory / "G.fst")
    if not (parts.grammar or path.exists()):
        raise KjuicerError(f"{lang.directory}: no G.fst; give --grammar, which gramgen makes")
    grammar = read_network(path, lang.words, lang.words).numbered(lang.words, lang.words)
    return GraphBuilder(prepared_grammar(grammar, path, lang, options), "G", options)


@contextmanager
def _applying(part: Network, builder: GraphBuilder, words: SymbolTable) -> Iterator[None]:
    """Name `part` in errors, and report the words that have no path through it."""
    before = np.unique(builder.fst.arcs["olabel"])
    with located(part.path):
        yield
    if lost := [word for word in np.setdiff1d(before, builder.fst.arcs["olabel"]).tolist() if word]:
        shown = " ".join(map(words.symbol, lost[:_SHOWN])) + " ..." * (len(lost) > _SHOWN)
        logger.warning("%s: %d words have no path through it: %s", part.path, len(lost), shown)


def _context_fst(
    context: Network, phones: SymbolTable, names: ModelNames
) -> tuple[Fst, NDArray, SymbolTable]:
    """C with the disambiguation symbols, and the HMM and the name of each of its input labels."""
    passed = [i for i in disambig_ids(phones) if phones.symbol(i) not in context.symbols("olabel")]
    symbols = [phones.symbol(number) for number in passed]
    models = table_of([*context.symbols("ilabel"), _NO_SOUND, *symbols])
    hmms, fst = _hmms(models, names, context), context.numbered(models, phones)
    labels = fst.arcs["ilabel"]
    fst = with_field(fst, "ilabel", np.where(labels == 0, models.id(_NO_SOUND), labels))
    return passing(fst, [models.id(symbol) for symbol in symbols], passed), hmms, models


def _hmms(models: SymbolTable, names: ModelNames, source: Network) -> NDArray[np.int32]:
    """A row for each label, as from `Tying.hmms`. Disambiguation symbols make no sound."""
    rows = np.full((len(models), names.row_size), -1, np.int32)
    for number, name in models.symbols.items():
        if number and not name.startswith("#"):
            with located(source.place(name)):
                rows[number] = names.row(name)
    return rows
