"""Writing G, L and C as transducers of their own, for build-wfst to put together."""

import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.kinds import model_kind
from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import ArcList, with_field
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.networks import table_of, write_network
from kjuicer.fst.operations import connect
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.dictionary import Entry, read_lexicon
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.topology import NO_PDF
from kjuicer.interop.juicer.model_names import ModelNames
from kjuicer.interop.juicer.phone_hmms import phone_hmms, read_phone_list
from kjuicer.io.atomic import write_text
from kjuicer.io.spelling import spelled_as
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_lines
from kjuicer.io.tokens import writing
from kjuicer.lattice.word_times import read_word_boundaries
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.format_lm import FormatOptions, format_lm
from kjuicer.steps.mkgraph import read_model
from kjuicer.steps.prepare_lang import LangOptions, prepare_lang

MAX_CONTEXTS = 1 << 22
_OOV_WORDS = ("<UNK>", "<unk>", "<OOV>")
_PRIOR = re.compile(r"(.+)\(([0-9]*\.[0-9]+(?:[eE]-?[0-9]+)?|[0-9]+[eE]-[0-9]+|1\.?)\)")


@dataclass(frozen=True, kw_only=True)
class LexiconFileOptions(Options):
    """What a dict directory would say."""

    phone_list: str | None = option(None, "All phones, one a line. By default, the lexicon's.")
    silence_phones: str | None = option(
        None,
        "The phones of silence and noise, with commas. The first may come between words. "
        "By default sil or SIL.",
    )
    pron_probs: bool = option(False, "A probability follows each word of the lexicon.")


def gramgen(lang_dir: Path, lm: str, target: Path, options: FormatOptions) -> None:
    words = Lang(lang_dir).words
    with TemporaryDirectory() as scratch:
        format_lm(lang_dir, lm, Path(scratch), options)
        grammar = read_fst(Path(scratch, "G.fst"))
    _write(target, grammar, words, words)


def lang_from_lexicon(
    lexicon: Path, lang_dir: Path, oov: str | None, file: LexiconFileOptions, options: LangOptions
) -> None:
    """`lexicon` is a dict directory, or one file."""
    if lexicon.is_dir():
        if file != LexiconFileOptions():
            raise KjuicerError(
                f"{lexicon} is a dict directory, which has its own phone lists; "
                "leave out --phone-list, --silence-phones and --pron-probs"
            )
        return prepare_lang(lexicon, oov or _OOV_WORDS[0], None, lang_dir, options)
    entries = _with_priors(read_lexicon(lexicon, None, int(file.pron_probs)), lexicon)
    used = sorted({phone for entry in entries for phone in entry.phones})
    phones = list(read_phone_list(Path(file.phone_list))) if file.phone_list else used
    _check_lexicon_phones(lexicon, used, phones, file)
    silence = _silence_phones(phones, file)
    words = {entry.word for entry in entries}
    oov = spelled_as(words)(oov or next((w for w in _OOV_WORDS if w in words), _OOV_WORDS[-1]))
    rows = [" ".join([word, *map(repr, (p, *more)), *sounds]) for word, sounds, p, more in entries]
    files = {
        "lexiconp.txt": rows + [f"{oov} 1 {silence[-1]}"] * (oov not in words),
        "silence_phones.txt": silence,
        "optional_silence.txt": silence[:1],
        "nonsilence_phones.txt": [phone for phone in phones if phone not in silence],
    }
    with TemporaryDirectory() as scratch:
        for name, lines in files.items():
            write_text(Path(scratch, name), "".join(f"{line}\n" for line in lines))
        return prepare_lang(Path(scratch), oov, None, lang_dir, options)


def _with_priors(entries: list[Entry], lexicon: Path) -> list[Entry]:
    """In Juicer's lexicons, ``WORD(0.7)`` is a pronunciation of WORD with that probability."""
    result = []
    for entry in entries:
        if match := _PRIOR.fullmatch(entry.word):
            if not 0 < float(match[2]) <= 1:
                raise KjuicerError(
                    f"{lexicon}: the probability in '{entry.word}' must be above 0 and at most 1"
                )
            entry = entry._replace(word=match[1], probability=entry.probability * float(match[2]))
        result.append(entry)
    return result


def _check_lexicon_phones(
    lexicon: Path, used: list[str], phones: list[str], options: LexiconFileOptions
) -> None:
    spelling = spelled_as(phones)
    for phone in used:
        if phone.replace(".", "", 1).isdigit() and "." in phone:
            fault = f"'{phone}' is a number, not a phone; put a probability right after its word"
        elif spelling(phone) not in phones:
            fault = f"phone '{phone}' is not in {options.phone_list}; add it, or correct the entry"
        elif phone == "<eps>" or phone.startswith("#"):
            fault = f"'{phone}' is reserved, and cannot be a phone; rename it"
        else:
            continue
        lines = (line for line in read_lines(lexicon) if phone in line.text.split()[1:])
        raise KjuicerError(f"{next((line.place for line in lines), lexicon)}: {fault}")


def _silence_phones(phones: list[str], options: LexiconFileOptions) -> list[str]:
    named = map(spelled_as(phones), (options.silence_phones or "").replace(",", " ").split())
    silence = list(dict.fromkeys(named)) or [phone for phone in phones if phone.lower() == "sil"]
    if not silence:
        raise KjuicerError("no phone is called sil or SIL; name one with --silence-phones")
    for phone in silence:
        if options.phone_list and phone not in phones:
            raise KjuicerError(f"{options.phone_list}: it lacks the silence phone '{phone}'")
    if set(phones) <= set(silence):
        raise KjuicerError("every phone is a silence phone; check the lexicon")
    return silence


def lexgen(lang_dir: Path, target: Path) -> None:
    lang = Lang(lang_dir)
    _write(target, lang.lexicon_disambig, lang.phones, lang.words)


def make_phone_model(lang_dir: Path, model_dir: Path, phone_list: Path, num_states: int) -> None:
    """Write a model directory whose final.mdl has transitions only, for decode --posteriors."""
    lang, model = Lang(lang_dir), model_dir / "final.mdl"
    tree, transitions = phone_hmms(lang, phone_list, num_states)
    if model.exists() and model_kind(model) is not None:
        raise KjuicerError(
            f"{model} is a trained model, which --phone-list would replace; name another directory"
        )
    model_dir.mkdir(parents=True, exist_ok=True)
    model.unlink(missing_ok=True)
    tree.save(model_dir / "tree")
    lang.phones.write(model_dir / "phones.txt")
    with writing(model, binary=True) as writer:
        transitions.write(writer)


class _PartialTying(Tying):
    """A tied list may lack contexts that no word needs. Their rows have the phone `LACKING`."""

    LACKING = -1

    def hmms(self, windows: NDArray) -> NDArray[np.int32]:
        phones = np.clip(windows[:, self.tree.central_position], 0, len(self._classes) - 1)
        classes = self._classes[phones, :, 0].max(axis=1)
        asked = np.flatnonzero((classes != NO_PDF) & (windows < len(self._classes)).all(axis=1))
        windows = windows.copy()
        windows[asked[self._pdfs_of(windows[asked], classes[asked]) == NO_PDF]] = self.LACKING
        return super().hmms(windows)


def cdgen(lang_dir: Path, model_dir: Path, target: Path) -> None:
    lang, options = Lang(lang_dir), GraphOptions(self_loop_scale=1.0)
    model = read_model(model_dir, lang, options)
    tying = _PartialTying(model.tree, model.transitions, lang.phones)
    builder = GraphBuilder(_phone_loop(lang, tying), "", options, report=logger.debug)
    hmms = builder.add_context(tying, [])
    sounds, names = hmms[:, 0] > 0, ModelNames(tying.transitions, lang.phones)
    fst, kept = builder.fst, hmms[builder.fst.arcs["ilabel"], 0] != tying.LACKING
    if not kept.all():
        logger.warning("%s has no model for some contexts, so C leaves them out", model_dir)
        fst = connect(Fst.from_arrays(fst.start, fst.finals, fst.sources[kept], fst.arcs[kept]))
    labels = (np.cumsum(sounds) * sounds)[fst.arcs["ilabel"]]
    models = table_of(map(names.name, hmms[sounds].tolist()))
    _write(target, with_field(fst, "ilabel", labels), models, lang.phones)


def _phone_loop(lang: Lang, tying: Tying) -> Fst:
    """Every sequence of phones whose word-position marks, if they have any, make whole words."""
    path = lang.directory / "phones" / "word_boundary.int"
    positions = read_word_boundaries(path) if path.exists() else {}
    arcs, moves = ArcList(2), np.zeros((2, 2))
    for phone in lang.silence + lang.nonsilence:
        position = positions.get(phone)
        source, target = (
            int(position in ("internal", "end")),
            int(position in ("begin", "internal")),
        )
        arcs.add(source, target, phone, phone)
        moves[source, target] += 1
    contexts = np.linalg.matrix_power(moves, tying.tree.context_width).sum()
    if contexts > MAX_CONTEXTS:
        raise KjuicerError(
            f"C would have {contexts:.3g} contexts, and the limit is {MAX_CONTEXTS}; "
            "use build-wfst without --context, which makes only those that occur"
        )
    return arcs.fst({0: 0.0})


def _write(target: Path, fst: Fst, inputs: SymbolTable, outputs: SymbolTable) -> None:
    write_network(target, fst, inputs, outputs)
    logger.info("%s: %d states, %d arcs", target, fst.num_states, fst.num_arcs)
