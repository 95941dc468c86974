"""Making a lang directory with a grammar."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.graph.dictionary import RESERVED_WORDS
from kjuicer.graph.grammars import EDGE, between_silences, read_word_pairs, word_loop, word_pairs
from kjuicer.graph.lang import Lang, clear_lang, refuse_as_lang
from kjuicer.graph.optional_words import read_optional_words, with_skips
from kjuicer.io.atomic import copy_file
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import open_input
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_lines
from kjuicer.lazy import resolve
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.carpa import write_carpa
from kjuicer.lm.files import AnyLm, as_grammar, read_any
from kjuicer.lm.ngrams import NgramModel
from kjuicer.lm.vocabulary import word_ids
from kjuicer.log import logger
from kjuicer.options import Options, option

_LANG_FILES = ("phones.txt", "topo", "L.fst", "L_disambig.fst", "oov.int", "oov.txt", "words.txt")
# Other toolkits' grammars: a test of a file's first bytes, and its reader.
_FOREIGN = {
    "slf": ("interop.htk.networks:is_network", "interop.htk.networks:read_network"),
    "htk-matrix": ("interop.htk.bigrams:is_matrix", "interop.htk.bigrams:read_matrix"),
}
_HEAD_SIZE = 1 << 16


@dataclass(frozen=True, kw_only=True)
class FormatOptions(Options):
    kind: str = option(
        "ngram",
        "What LM is: an n-gram model in any format, an FST (as text, with words for labels), "
        "a file whose lines each start with a word of the loop, a word-pair grammar, or HTK's "
        "word network or matrix bigram. In a file, the last two are also known by their content.",
        choices=("ngram", "fst", "word-loop", "word-pair", *_FOREIGN),
    )
    silence_word: str | None = option(
        None, "A word, such as !SIL, that must start and end each sentence, and is not output."
    )
    carpa: bool = option(False, "Also write G.carpa, for rescoring. LM must be an ARPA file.")


def format_lm(lang_dir: Path, lm: str, out_dir: Path, options: FormatOptions) -> None:
    """Copy a lang directory, unless `out_dir` is the same one, and add G.fst."""
    lang = Lang(lang_dir)
    words = lang.words
    silence = words.id(options.silence_word) if options.silence_word else None
    model = _read_model(lm, lang, options)
    if options.carpa and not isinstance(model, NgramModel):
        raise KjuicerError(f"{lm}: --carpa needs an ARPA file")
    grammar = as_grammar(model, words)
    if silence is not None:
        if (grammar.arcs["ilabel"] == silence).any():
            raise KjuicerError(f"{lm}: it already has the --silence-word {options.silence_word}")
        grammar = between_silences(grammar, silence)

    out_dir.mkdir(parents=True, exist_ok=True)
    if not out_dir.samefile(lang_dir):
        _copy_lang(lang_dir, out_dir)
    for name in ("G.fst", "G.carpa") if options.carpa else ("G.fst",):
        if (out_dir / name).is_symlink():  # Its file is another lang's.
            (out_dir / name).unlink()
    if options.carpa and isinstance(model, NgramModel):
        write_carpa(out_dir / "G.carpa", model, words, lang.oov)
    elif (out_dir / "G.carpa").exists():
        logger.warning("%s/G.carpa is from an earlier run; --carpa would replace it", out_dir)
    write_fst(out_dir / "G.fst", sort_arcs(grammar))
    logger.info("%s/G.fst: %d states, %d arcs", out_dir, grammar.num_states, grammar.num_arcs)


def build_const_arpa_lm(arpa: str, lang_dir: Path, out_dir: Path) -> None:
    """Copy a lang directory, with any G.fst that it has, and add G.carpa."""
    lang, model = Lang(lang_dir), read_arpa(arpa)
    out_dir.mkdir(parents=True, exist_ok=True)
    if not out_dir.samefile(lang_dir):
        has_grammar = (lang_dir / "G.fst").exists()
        _copy_lang(lang_dir, out_dir, keep_grammar=not has_grammar)
        if has_grammar:
            copy_file(lang_dir / "G.fst", out_dir / "G.fst")
    if (out_dir / "G.carpa").is_symlink():  # Its file is another lang's.
        (out_dir / "G.carpa").unlink()
    write_carpa(out_dir / "G.carpa", model, lang.words, lang.oov)
    logger.info("Wrote %s", out_dir / "G.carpa")


def _read_model(name: str, lang: Lang, options: FormatOptions) -> AnyLm:
    kind = options.kind
    if kind in ("ngram", "fst") and Path(name).is_file():  # A pipe can be read only once.
        with open_input(name) as stream, located(name):
            head = stream.read(_HEAD_SIZE)
        kind = next((own for own, (test, _) in _FOREIGN.items() if resolve(test)(head)), kind)
    if kind in _FOREIGN:
        return resolve(_FOREIGN[kind][1])(name, lang)
    if kind == "ngram":
        return read_any(name)
    return with_skips(_read_grammar(name, lang.words, options), read_optional_words(lang.directory))


def _read_grammar(name: str, words: SymbolTable, options: FormatOptions) -> Fst:
    if options.kind == "fst":
        grammar = read_fst(name, words, words)
        if grammar.start < 0:
            raise KjuicerError(f"{name}: the grammar is empty")
        return Fst(grammar.start, grammar.finals, grammar.offsets, grammar.arcs)
    if options.kind == "word-loop":
        listed = dict.fromkeys(line.text.split()[0] for line in read_lines(name))
        silence = normalized(options.silence_word or "")
        names = [w for w in listed if w not in RESERVED_WORDS and normalized(w) != silence]
        ids = word_ids(names, words, name)
        with located(name):
            return word_loop(ids[ids > 0].tolist())
    followers = read_word_pairs(name)
    names = [word for word in followers if word != EDGE]
    known = {
        w: i for w, i in zip(names, word_ids(names, words, name).tolist(), strict=True) if i > 0
    }
    known[EDGE] = 0
    with located(name):
        return word_pairs(
            {i: [known[w] for w in followers[word] if w in known] for word, i in known.items()}
        )


def _copy_lang(source: Path, target: Path, keep_grammar: bool = False) -> None:
    refuse_as_lang(target)
    for name in (*_LANG_FILES, "phones"):
        if (source / name).exists() and (source / name).resolve() == target.resolve() / name:
            raise KjuicerError(f"{source / name} is a link into {target}; name another directory")
    if not keep_grammar:
        (target / "G.fst").unlink(missing_ok=True)
    clear_lang(target)
    lists = [f"phones/{path.name}" for path in (source / "phones").iterdir() if path.is_file()]
    for name in [*lists, *_LANG_FILES]:
        if (source / name).exists():
            copy_file(source / name, target / name)
