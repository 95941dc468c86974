"""The base of the systems that are a CTC network over waveforms, and have no graph."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.ctc.hot_words import HotWords
from kjuicer.asr.ctc.options import CtcOptions
from kjuicer.asr.ctc.results import alignment_of
from kjuicer.asr.ctc.search import CtcSearch
from kjuicer.asr.ctc.vocabulary import Vocabulary, open_vocabulary, transcript_vocabulary
from kjuicer.asr.ctc.windows import WaveNetwork, Window, WindowedScores
from kjuicer.asr.live_scores import ScoreStream
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.posteriors import PosteriorSource, network_files, posterior_corpus
from kjuicer.asr.result import Alignment
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.asr.system import System
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor, too_short
from kjuicer.options import flag
from kjuicer.search.graph_dir import read_boosts
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores

_CONTEXT_SHARE = 1 / 12  # Of a window, on each side.
_LIVE_WINDOW = Window(left=4.0, kept=1.0, right=1.0)
_PIECE_SECONDS = 60  # A recording is resampled in pieces, which saves copies of it all.
# Of the options that choose a model, its features and its graph, those that apply here.
_USED = {"num_threads", "device", "post_decode_acwt", "posteriors", "lm", "boost", "boost_bonus"}
_BEAMS = ("beam", "max_active", "lattice_beam")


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

    def scores(self, utterance: str) -> Iterator[NDArray]:
        audio, system = self.corpus.audio(utterance), self.system
        if audio.duration < 2 * self.frame_shift:
            raise too_short(len(audio.samples), audio.rate)
        system.extractor.check_rate(audio.rate)
        window = system.window
        stream, size = (
            WindowedScores(system.network, audio.rate, window),
            audio.rate * _PIECE_SECONDS,
        )
        for first in range(0, len(audio.samples), size):
            yield from stream.accept(np.asarray(audio.samples[first : first + size], np.float32))
        yield from stream.finish()


class CtcSystem(System):
    """A kind of such system defines `fits`, `folder` and `network`."""

    def __init__(self, directory: Path, settings: DecodeSettings, **arguments: Any) -> None:
        super().__init__(directory, settings, **arguments)
        if self.graph_dir != directory or arguments.get("network") is not None:
            raise KjuicerError(
                f"{directory} is a CTC model, which takes no graph directory and no other "
                "network; for an LM, give --lm"
            )
        for part in (settings.decode, settings.network, settings.lm, settings.engine):
            for field in fields(part):
                if field.name not in _USED and getattr(part, field.name) != field.default:
                    raise self._not_for_ctc(field.name)

    def _not_for_ctc(self, option: str) -> KjuicerError:
        return KjuicerError(f"{flag(option)} is not for a CTC model such as {self.directory}")

    @property
    def folder(self) -> Path:
        """Where its files are."""
        raise NotImplementedError

    @property
    def network(self) -> WaveNetwork:
        raise NotImplementedError

    def default_graph_dir(self) -> Path:
        return self.directory

    # The scores.

    @cached_property
    def kind(self) -> None:
        return None

    @cached_property
    def subsampling(self) -> int:
        return 1

    @cached_property
    def model_file(self) -> NoReturn:
        raise KjuicerError(f"{self.directory} is a CTC model, and this needs one of Kaldi's")

    @cached_property
    def pipeline(self) -> NoReturn:
        raise KjuicerError(f"{self.directory} takes audio, not features; use transcribe")

    def own_extractor(self) -> Extractor:
        rate = self.network.rate
        return _Samples(sample_frequency=rate, frame_shift=1000 * self.network.hop / rate)

    @cached_property
    def frame_shift(self) -> float:
        return self.network.hop / self.network.rate

    def corpus(self, data: Any) -> Corpus:
        if self.settings.network.posteriors:
            return posterior_corpus(Corpus(data), self.settings.network)
        corpus = Corpus(data, extractor=self.extractor)
        if not (corpus.storage.recordings or corpus.storage.rendered):
            raise KjuicerError(f"{corpus.path} has no audio, which {self.directory} needs")
        return corpus

    def scores(self, corpus: Corpus) -> ScoreSource:
        if (options := self.settings.network).posteriors:
            return PosteriorSource(self.folder, options, self.frame_shift, corpus.utterances)
        _ = self.network.module  # Before any thread, and so that its faults come first.
        return _NetworkScores(self, corpus, self.frame_shift)

    @property
    def window(self) -> Window:
        """For audio that is all at hand."""
        seconds = self.settings.ctc.window
        context = seconds * _CONTEXT_SHARE
        return Window(context, seconds - 2 * context, context)

    @property
    def recording_block_frames(self) -> int:
        return round(self.window.kept / self.frame_shift)

    def score_stream(self, rate: int, options: StreamOptions) -> ScoreStream:
        self.extractor.check_rate(rate)
        _ = self.network.module
        if options.block_frames >= self.recording_block_frames:
            return WindowedScores(self.network, rate, self.window)
        kept = max(_LIVE_WINDOW.kept, options.block_frames * self.frame_shift)
        return WindowedScores(self.network, rate, _LIVE_WINDOW._replace(kept=kept))

    def files(self) -> list[Path]:
        lexicon = [Path(name) for name in [self.settings.ctc.lexicon] if name]
        return [self.folder, *lexicon, *network_files(self.settings.network)]

    # The search.

    @cached_property
    def vocabulary(self) -> Vocabulary:
        lm, lexicon = (
            name and Path(name) for name in (self.settings.lm.lm, self.settings.ctc.lexicon)
        )
        return open_vocabulary(self.network.tokens, lm or None, lexicon or None)

    @property
    def search_defaults(self) -> dict[str, Any]:
        weight = self.settings.ctc.lm_weight if self.settings.lm.lm else 1.0
        return {name: getattr(CtcOptions, name) for name in _BEAMS} | {"acoustic_scale": 1 / weight}

    @property
    def script_defaults(self) -> dict[str, Any]:
        return self.search_defaults

    def ctc_options(self, search: SearchOptions) -> CtcOptions:
        """The beams are a `CtcDecoder`'s. The scale and the penalty mean what they do in Kaldi."""
        if search.lm_scale != 1:
            raise KjuicerError("--lm-scale is not for a CTC model; use --lm-weight")
        own = self.settings.ctc.search_fields() | {name: getattr(search, name) for name in _BEAMS}
        own["lm_weight"] = 1 / search.acoustic_scale
        own["word_bonus"] -= search.word_penalty / search.acoustic_scale
        return CtcOptions(**own)

    def hot_words(self, options: CtcOptions) -> HotWords:
        """Those of --boost, whose bonuses are on the scale of the LM."""
        lm = self.settings.lm
        bonuses = read_boosts(Path(lm.boost), lm.boost_bonus) if lm.boost else {}
        weighted = {phrase: bonus * options.lm_weight for phrase, bonus in bonuses.items()}
        return HotWords(self.vocabulary, weighted, options)

    def check_aligning(self, lang_dir: object, given: Iterable[str]) -> None:
        """`given` names the options of Kaldi's alignment that the user has set."""
        if lang_dir is not None:
            raise KjuicerError(f"{self.directory} spells the words itself; leave out {lang_dir}")
        for name in sorted(given):
            raise self._not_for_ctc(name)
        _ = self.vocabulary

    def align(self, words: Sequence[str], chunks: Iterator[Scores]) -> Alignment:
        tokens = self.network.tokens
        vocabulary = transcript_vocabulary(tokens, self.vocabulary.speller, words)
        search = CtcSearch(vocabulary, CtcOptions(lattice_beam=0.0))
        for scores in chunks:
            search.advance(scores)
        return alignment_of(search.finish(), tokens, self.frame_shift)
