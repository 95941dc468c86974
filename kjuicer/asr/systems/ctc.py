"""The base of the systems that are a CTC network over waveforms, and have no graph."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from kjuicer.asr.aligning.ctc import CtcAligning
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.scores import ScoreStream
from kjuicer.asr.live.windows import WaveNetwork, Window, WindowedScores
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.posteriors import PosteriorSource, network_files, posterior_corpus
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.asr.systems.ctc_language import CtcGraph, CtcLanguage
from kjuicer.data.audio import Audio
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor, too_short
from kjuicer.log import logger
from kjuicer.options import flag
from kjuicer.search.ctc.lm_folder import LM_FOLDER, lm_weights
from kjuicer.search.ctc.options import BEAMS, CtcOptions
from kjuicer.search.ctc.tokens import Tokens
from kjuicer.search.ctc.vocabulary import open_vocabulary
from kjuicer.search.graph_dir import read_boosts
from kjuicer.search.scores import Scores

_CONTEXT_SHARE = 1 / 12  # Of a window, on each side.
_LIVE_WINDOW = Window(left=4.0, kept=1.0, right=1.0)
_PIECE_SECONDS = 60  # A recording is resampled in pieces, which saves copies of it all.
# Of the options that choose a model, its features and its graph, those that apply here.
_USED = frozenset(
    [
        "num_threads",
        "device",
        "precision",
        "post_decode_acwt",
        "posteriors",
        "lm",
        "boost",
        "boost_bonus",
    ]
)
_POST_DECODE_ACWT = 10.0  # So that the usual LMWT of 7 to 17 are LM weights of 0.7 to 1.7.


@dataclass(frozen=True, kw_only=True)
class _Samples(Extractor):
    """It stands for the network's own front end, and gives only its rate and frame shift."""

    kind: ClassVar[str] = "samples"


@dataclass(frozen=True)
class _NetworkScores:
    """A `ScoreSource`."""

    system: "CtcSystem"
    corpus: Corpus
    frame_shift: float

    def scores(self, utterance: str) -> Iterator[Scores]:
        yield from self.system.audio_scores(self.corpus.audio(utterance), utterance)


class CtcSystem(System):
    """A kind of such system defines `fits`, `folder` and `network`."""

    has_fixed_words = False

    def __init__(self, directory: Path, settings: DecodeSettings, **arguments: Any) -> None:
        super().__init__(directory, settings)
        if (
            arguments.get("graph_dir") not in (None, directory)
            or arguments.get("network") is not None
        ):
            raise KjuicerError(
                f"{directory} is a CTC model, which takes no graph directory and no other "
                "network; for an LM, give --lm"
            )
        for part in (settings.decode, settings.network, settings.lm, settings.engine):
            for field in fields(part):
                if field.name not in _USED and getattr(part, field.name) != field.default:
                    raise self._not_for_ctc(field.name)
        self._adopt_lm_folder()

    def _adopt_lm_folder(self) -> None:
        """The weights that were saved with an LM take the place of the defaults."""
        lm, ctc = self.settings.lm, self.settings.ctc
        if ctc.own_lm:
            if lm.lm:
                raise KjuicerError("give --own-lm or --lm, not both")
            if not (self.folder / LM_FOLDER).is_dir():
                raise KjuicerError(f"{self.directory} has no {LM_FOLDER} folder; give --lm")
            lm = replace(lm, lm=str(self.folder / LM_FOLDER))
        saved: dict[str, Any] = {
            name: value
            for name, value in lm_weights(lm.lm).items()
            if getattr(ctc, name) == getattr(CtcOptions, name)
        }
        self.settings = replace(self.settings, lm=lm, ctc=replace(ctc, **saved))

    def _not_for_ctc(self, option: str) -> KjuicerError:
        return KjuicerError(f"{flag(option)} is not for a CTC model such as {self.directory}")

    @property
    @abstractmethod
    def folder(self) -> Path:
        """Where its files are."""

    @property
    @abstractmethod
    def network(self) -> WaveNetwork: ...

    def check(self) -> None:
        """The weights wait until they are needed, since the caller may bring the scores."""
        _ = self.units

    def files(self) -> list[Path]:
        lexicon = [self._lexicon] if self._lexicon else []
        return [self.folder, *lexicon, *network_files(self.settings.network)]

    # From audio to scores.

    @cached_property
    def extractor(self) -> Extractor:
        return _Samples(
            sample_frequency=self.network.rate,
            frame_shift=1000 * self.frame_shift,
            allow_downsample=True,
            allow_upsample=True,
        )

    @cached_property
    def frame_shift(self) -> float:
        return self.network.hop / self.network.rate

    def audio_scores(self, audio: Audio, name: str) -> Iterator[Scores]:
        if self.settings.network.posteriors:
            yield from self._posteriors([name]).scores(name)
            return
        if audio.duration < 2 * self.frame_shift:
            raise too_short(len(audio.samples), audio.rate)
        self.extractor.check_rate(audio.rate)
        stream = WindowedScores(self.network, audio.rate, self._window)
        size = audio.rate * _PIECE_SECONDS
        for first in range(0, len(audio.samples), size):
            yield from stream.accept(np.asarray(audio.samples[first : first + size], np.float32))
        yield from stream.finish()

    @property
    def _window(self) -> Window:
        """For audio that is all at hand."""
        seconds = self.settings.ctc.window
        context = seconds * _CONTEXT_SHARE
        return Window(context, seconds - 2 * context, context)

    @property
    def recording_block_frames(self) -> int:
        return round(self._window.kept / self.frame_shift)

    def score_stream(self, rate: int, options: StreamOptions) -> ScoreStream:
        self.extractor.check_rate(rate)
        _ = self.network.module
        if options.block_frames >= self.recording_block_frames:
            return WindowedScores(self.network, rate, self._window, starts_short=True)
        kept = max(_LIVE_WINDOW.kept, options.block_frames * self.frame_shift)
        return WindowedScores(self.network, rate, _LIVE_WINDOW._replace(kept=kept))

    # Data sets.

    def corpus(self, data: Any) -> Corpus:
        if self.settings.network.posteriors:
            return posterior_corpus(Corpus(data), self.settings.network)
        corpus = Corpus(data, extractor=self.extractor)
        if not (corpus.storage.recordings or corpus.storage.rendered):
            raise KjuicerError(f"{corpus.path} has no audio, which {self.directory} needs")
        return corpus

    def scores(self, corpus: Corpus) -> ScoreSource:
        if self.settings.network.posteriors:
            return self._posteriors(corpus.utterances)
        _ = self.network.module  # Before any thread, and so that its faults come first.
        return _NetworkScores(self, corpus, self.frame_shift)

    def _posteriors(self, utterances: list[str]) -> ScoreSource:
        return PosteriorSource(self.folder, self.settings.network, self.frame_shift, utterances)

    # The search.

    @property
    def search_defaults(self) -> dict[str, Any]:
        weight = self.settings.ctc.lm_weight if self.settings.lm.lm else 1.0
        return {name: getattr(CtcOptions, name) for name in BEAMS} | {"acoustic_scale": 1 / weight}

    @property
    def script_defaults(self) -> dict[str, Any]:
        return self.search_defaults | {"post_decode_acwt": _POST_DECODE_ACWT}

    @property
    def units(self) -> Tokens:
        return self.network.tokens

    @property
    def _lexicon(self) -> Path | None:
        return Path(self.settings.ctc.lexicon) if self.settings.ctc.lexicon else None

    def open_language(self) -> CompiledLanguage:
        options = self.settings.lm
        if not options.lm and (self.folder / LM_FOLDER).is_dir():
            logger.warning(
                "%s has an LM in %s/; to use it, give --own-lm=true, or in Python own_lm=True",
                *(self.directory, LM_FOLDER),
            )
        vocabulary = open_vocabulary(
            self.units, Path(options.lm) if options.lm else None, self._lexicon
        )
        bonuses = read_boosts(Path(options.boost), options.boost_bonus) if options.boost else {}
        return CtcLanguage(self, CtcGraph(vocabulary, self._lexicon, bonuses))

    def language_of(self, graph: Any) -> CompiledLanguage:
        if not isinstance(graph, CtcGraph):
            raise KjuicerError(
                f"{self.directory} is a CTC model, whose graph comes only from its with_ methods"
            )
        return CtcLanguage(self, graph)

    def aligner(self, lang_dir: Path | None, options: Mapping[str, Any]) -> CtcAligning:
        if lang_dir is not None:
            raise KjuicerError(f"{self.directory} spells the words itself; leave out {lang_dir}")
        for name in sorted(options):
            raise self._not_for_ctc(name)
        speller = open_vocabulary(self.units, None, self._lexicon).speller
        return CtcAligning(self.units, speller, self._lexicon)
