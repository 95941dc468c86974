"""Writing a decode directory's best paths and lattices in the formats of Juicer, HTK and NIST."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from kjuicer.asr.options import DecodeOptions, DecodeSettings
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import hmm_system
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.text import write_text
from kjuicer.graph.phones import unmarked
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.interop.htk.label_writer import MLF_HEADER, mlf_entry
from kjuicer.interop.juicer.lattice_formats import phone_fst, spell_slf, word_fst
from kjuicer.interop.juicer.model_names import ModelNames
from kjuicer.io.streams import open_output
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_int, read_lines
from kjuicer.io.words import Word, ctm_lines, text_line
from kjuicer.lattice.align_words import WordAligner
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.decode_dir import lattice_files
from kjuicer.lattice.files import read_lattices
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.path_scores import frame_confidences, frame_likelihoods, word_confidences
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.decode_options import decode_system, recorded_frame_shift

# Calls a function on each utterance and lattice, and deals with those that fail.
ForEach = Callable[[Callable[[str, Lattice], None]], object]
Span = tuple[int, int]  # The first frame, and one past the last.
_LM_WEIGHT = 10.0
_LONGEST_FILE_NAME = 250


@dataclass(frozen=True, kw_only=True)
class ExportOptions(Options):
    lmwt: float | None = option(
        None,
        "The weight of the graph against the acoustic scores. By default, that of "
        "scoring_kaldi/best_wer, or else 10.",
        minimum=1e-6,
        maximum=1e6,
    )
    word_ins_penalty: float | None = option(
        None, "A cost for each word. By default, that of best_wer, or 0.", minimum=-1e6, maximum=1e6
    )
    frame_shift: float | None = option(
        None,
        "Seconds between the lattices' frames. By default, those of the decode.",
        above=0,
        maximum=1e6,
    )
    model: str | None = option(None, "The model file. By default, final.mdl above DECODE_DIR.")


@dataclass(frozen=True, kw_only=True)
class PathOptions(Options):
    format: str = option(
        "text",
        "Kaldi's text; or NIST's CTM or HTK's MLF, which have times and scores.",
        choices=("text", "ctm", "mlf"),
    )
    level: str = option(
        "word", "The units. A model is a phone with its pdfs.", choices=("word", "phone", "model")
    )
    scores: str = option(
        "confidence",
        "A unit's posterior in the lattice, or its acoustic log-likelihood. That needs a decode "
        "with --determinize-lattice false.",
        choices=("confidence", "acoustic", "none"),
    )


@dataclass(frozen=True, kw_only=True)
class LatticeOptions(Options):
    format: str = option("fsm", "AT&T's FSM text, or HTK's SLF.", choices=("fsm", "slf"))
    level: str = option("word", "The input labels of an FSM.", choices=("word", "phone"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format == "slf" and self.level != "word":
            raise KjuicerError("SLF lattices are of words; use --format fsm for --level phone")


class Decoding:
    """A decode directory, and what its labels mean. Files are read when they are first needed."""

    def __init__(self, graph_dir: Path, decode_dir: Path, options: ExportOptions) -> None:
        self.graph_dir, self.decode_dir, self._options = graph_dir, decode_dir, options
        self._files = lattice_files(decode_dir)
        self.words = SymbolTable.read(graph_dir / "words.txt")
        best = decode_dir / "scoring_kaldi" / "wer_details"
        self.lm_weight, self.penalty = options.lmwt or _LM_WEIGHT, options.word_ins_penalty or 0.0
        if options.lmwt is None and (best / "lmwt").exists():
            self.lm_weight = max(read_int(best / "lmwt"), 1)
            for line in read_lines(best / "wip") if options.word_ins_penalty is None else ():
                self.penalty = line.to_float(line.text)
        self.scale = 1 / self.lm_weight
        logger.info("Using --lmwt %g --word-ins-penalty %g", self.lm_weight, self.penalty)

    def lattices(self) -> Iterator[tuple[str, Lattice]]:
        for file in self._files:
            yield from read_lattices(file)

    @cached_property
    def _system(self) -> KaldiSystem:
        settings = DecodeSettings(decode=DecodeOptions(model=self._options.model))
        return hmm_system(decode_system(self.decode_dir, settings, self.graph_dir))

    @property
    def transitions(self) -> TransitionModel:
        return self._system.transitions

    @cached_property
    def phones(self) -> SymbolTable:
        return SymbolTable.read(self.graph_dir / "phones.txt")

    @cached_property
    def frame_shift(self) -> float:
        given = self._options.frame_shift or recorded_frame_shift(self.decode_dir)
        return given or self._system.frame_shift


class _Labeller:
    def __init__(self, decoding: Decoding, options: PathOptions) -> None:
        self._decoding, self._options = decoding, options

    @cached_property
    def _timer(self) -> WordTimer:
        return WordTimer(self._decoding.graph_dir, self._decoding.transitions)

    @cached_property
    def _models(self) -> ModelNames:
        return ModelNames(self._decoding.transitions, self._decoding.phones)

    @cached_property
    def _bare_phone_of_id(self) -> np.ndarray:
        phones, ids = self._decoding.phones, self._decoding.transitions.phone.tolist()
        names = [unmarked(phones.symbols.get(phone, "")) for phone in ids]
        return np.unique(names, return_inverse=True)[1]

    def spell(self, utterance: str, lattice: Lattice) -> str:
        decoding, options = self._decoding, self._options
        lattice = lattice.add_penalty(decoding.penalty)
        best = lattice.best_path(decoding.scale)
        words = [decoding.words.symbol(word) for word in best.words]
        names, spans = (words, []) if options.level == "word" else self._phones(best)
        if options.format == "text":
            return text_line(utterance, names)
        starting: dict[float, str] = {}
        if options.level == "word":
            spans = self._timer.frames(best)
        elif options.format == "mlf":
            with suppress(UtteranceError):  # The models are right even where they spell no words.
                firsts = (first * decoding.frame_shift for first, _ in self._timer.frames(best))
                starting = dict(zip(firsts, words, strict=True))
        shift, scores = decoding.frame_shift, self._scores(lattice, best, spans)
        labels = [
            Word(name, first * shift, end * shift, score)
            for name, (first, end), score in zip(names, spans, scores, strict=True)
        ]
        if options.format == "ctm":
            return ctm_lines(utterance, labels)
        return mlf_entry(utterance, labels, starting)

    def _phones(self, best: Hypothesis) -> tuple[list[str], list[Span]]:
        found = self._decoding.transitions.split_to_phones(best.alignment)
        spans = [(first, first + length) for _, first, length in found]
        if self._options.level == "model":
            return [self._models.heard(best.alignment[first:end]) for first, end in spans], spans
        return [unmarked(self._decoding.phones.symbol(phone)) for phone, _, _ in found], spans

    def _scores(
        self, lattice: Lattice, best: Hypothesis, spans: list[Span]
    ) -> list[float] | list[None]:
        scale = self._decoding.scale
        if self._options.scores == "none":
            return [None] * len(spans)
        if self._options.scores == "acoustic":
            likelihoods = frame_likelihoods(lattice, scale)
            return [float(likelihoods[first:end].sum()) for first, end in spans]
        if self._options.level == "word":
            return word_confidences(lattice, best.words, scale)
        self._decoding.transitions.checked(lattice.transition_ids)
        frames = frame_confidences(lattice, best.alignment, self._bare_phone_of_id, scale)
        return [float(frames[first:end].mean()) for first, end in spans]


def export_paths(decoding: Decoding, target: str, options: PathOptions, for_each: ForEach) -> None:
    labeller = _Labeller(decoding, options)
    with open_output(target) as stream:

        def write(utterance: str, lattice: Lattice) -> None:
            stream.write(labeller.spell(utterance, lattice).encode())

        stream.write(MLF_HEADER.encode() * (options.format == "mlf"))
        for_each(write)


def export_lattices(
    decoding: Decoding, directory: Path, options: LatticeOptions, for_each: ForEach
) -> None:
    """Write UTTERANCE.fsm and the symbol tables, or UTTERANCE.lat. None appears before all are."""
    is_slf = options.format == "slf"
    write_one = _slf_writer(decoding) if is_slf else _fsm_writer(decoding, options.level)
    directory.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".export.", dir=directory) as drafts:

        def write(utterance: str, lattice: Lattice) -> None:
            name = utterance + (".lat" if is_slf else ".fsm")
            if "/" in name or "\0" in name or len(name.encode()) > _LONGEST_FILE_NAME:
                raise UtteranceError("its name cannot be a file's")
            if not lattice.compact:
                lattice = lattice.determinize(acoustic_scale=decoding.scale)
            write_one(Path(drafts, name), utterance, lattice)

        for_each(write)
        if not is_slf:
            inputs = decoding.words if options.level == "word" else decoding.phones
            inputs.write(Path(drafts, "insyms"))
            decoding.words.write(Path(drafts, "outsyms"))
        for draft in sorted(Path(drafts).iterdir()):
            draft.replace(directory / draft.name)


def _fsm_writer(decoding: Decoding, level: str) -> Callable[[Path, str, Lattice], None]:
    def write(path: Path, _utterance: str, lattice: Lattice) -> None:
        lattice, words = lattice.add_penalty(decoding.penalty), decoding.words
        if level == "word":
            fst, inputs = word_fst(lattice, decoding.scale), words
        else:
            fst, inputs = phone_fst(lattice, decoding.scale, decoding.transitions), decoding.phones
        with path.open("wb") as stream:
            write_text(stream, replace(fst, input_symbols=inputs, output_symbols=words))

    return write


def _slf_writer(decoding: Decoding) -> Callable[[Path, str, Lattice], None]:
    boundaries = decoding.graph_dir / "phones" / "word_boundary.int"
    aligner = WordAligner(decoding.transitions, boundaries) if boundaries.exists() else None
    if aligner is None:
        logger.warning("%s: no such file, so the nodes have no times", boundaries)

    def write(path: Path, utterance: str, lattice: Lattice) -> None:
        shift = None
        if aligner is not None:
            lattice, shift = lattice.align_words(aligner), decoding.frame_shift
        scales = decoding.lm_weight, decoding.penalty
        path.write_bytes(spell_slf(utterance, lattice, decoding.words, *scales, shift).encode())

    return write
