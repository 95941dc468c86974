"""From a model directory and a list of keywords to hits."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from kjuicer.asr.audio import checked_audio
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.scores import ScoreStream
from kjuicer.asr.options import ModelOptions
from kjuicer.asr.systems.kinds import system_of
from kjuicer.data.audio import Audio
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.k2.graph import searchable
from kjuicer.k2.library import Fsa, import_k2
from kjuicer.methods.kws.backgrounds import calibration_for, graph_for, search_options
from kjuicer.methods.kws.calibration import scored_hits
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.methods.kws.hits import Candidate, Hit
from kjuicer.methods.kws.keywords import keyword_lines
from kjuicer.methods.kws.options import SPOT_SEARCH, SpotOptions
from kjuicer.methods.kws.search import KeywordSearch
from kjuicer.options import field_kinds, with_arguments
from kjuicer.search.scores import Scores

if TYPE_CHECKING:
    from torch import nn

_STREAM = StreamOptions(block_frames=25)


class KeywordSpotter:
    """Finds words and phrases in speech. Threads may share `spot` and `spot_scores`, not `feed`.

    Audio is one channel of floats between -1 and 1, or of 16-bit integers, at any rate.

    Args:
        model_dir: a model's folder.
        keywords: a file with a word or phrase on each line, or a list of such lines. One may end in
            ``= PHONE PHONE ...``.
        lexicon: a file with the pronunciations of the others, and of the words of an `lm`. By
            default they are those of the model's graph.
        network, device: as for `Recognizer`.
        **options: those of ``kjuicer spot``, such as `lm`, `calibration`, `threshold` and
            `beam`.

    Example::

        spotter = kjuicer.KeywordSpotter("exp/mono", ["SEVEN"], "lexicon.txt", lm="lm.arpa")
        hits = spotter.spot(samples, 16000)
    """

    def __init__(
        self,
        model_dir: str | Path,
        keywords: str | Path | Iterable[str],
        lexicon: str | Path | None = None,
        *,
        network: "nn.Module | None" = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        of_model = {
            name: options.pop(name) for name in field_kinds(ModelOptions()) if name in options
        }
        parts: list[Any] = with_arguments([SpotOptions(), SPOT_SEARCH], options)
        self._options: SpotOptions = parts[0]
        if self._options.lm:
            of_model["lm"] = self._options.lm
        self._system = system_of(model_dir, of_model, network, device)
        given = {name: value for name, value in options.items() if hasattr(SPOT_SEARCH, name)}
        self._search_options = search = search_options(self._system, self._options, given)
        self._calibration = calibration_for(self._system, self._options)
        lines, words = keyword_lines(keywords), None if lexicon is None else Path(lexicon)
        self._graph = graph_for(self._system, lines, words, self._options, search)
        self._system.check()
        self._stream: tuple[int, ScoreStream, KeywordSearch] | None = None

    def spot(self, samples: ArrayLike, rate: int) -> list[Hit]:
        """The hits in the `samples` of a whole recording at `rate` Hz, in order of time."""
        audio = Audio(checked_audio(samples, rate), int(rate))
        search = self._search(self._extractor.frame_shift / 1000)
        return self._hits(search.run(self._system.audio_scores(audio, "audio")))

    def spot_scores(self, scores: Scores, *, frame_shift: float = 0.01) -> list[Hit]:
        """The hits in one utterance.

        Args:
            scores: [frames, pdfs] log-likelihoods.
            frame_shift: seconds between frames, before any subsampling.
        """
        return self._hits(self._search(frame_shift).run([scores]))

    def feed(self, samples: ArrayLike, rate: int) -> list[Hit]:
        """Hear the next `samples` of a stream at `rate` Hz. Returns the newly certain hits."""
        audio = checked_audio(samples, rate)
        if self._stream is None:
            source = self._system.score_stream(int(rate), _STREAM)
            self._stream = (
                int(rate),
                source,
                self._search(self._extractor.frame_shift / 1000, live=True),
            )
        own_rate, source, search = stream = self._stream
        if rate != own_rate:
            raise KjuicerError(f"the stream is at {own_rate} Hz, not {rate}; finish() it first")
        self._stream = None  # After an error or an interruption, the next chunk starts anew.
        found = [each for scores in source.accept(audio) for each in search.advance(scores)]
        self._stream = stream
        return self._hits(found)

    def finish(self) -> list[Hit]:
        """End the stream, and return its last hits. The next `feed` starts from time 0."""
        if self._stream is None:
            return []
        (_, source, search), self._stream = self._stream, None
        rest = source.finish()
        found = [each for scores in rest for each in search.advance(scores)]
        return self._hits(found + (search.finish() if search.num_frames else []))

    def to_k2(self) -> Fsa:
        """The graph as `graph_to_k2` gives one. Its `aux_labels` count the keywords from 1."""
        if not isinstance(self._graph, KeywordGraph):
            raise KjuicerError("a spotter with an lm has no single graph; make one without it")
        import_k2()
        return searchable(self._graph.keywords_only(), self._graph.transitions.pdf)

    @property
    def _extractor(self) -> Extractor:
        return self._system.extractor

    def _hits(self, candidates: list[Candidate]) -> list[Hit]:
        return scored_hits(candidates, self._calibration, self._options.threshold)

    def _search(self, frame_shift: float, live: bool = False) -> KeywordSearch:
        if not frame_shift > 0:
            raise KjuicerError(f"frame_shift must be above 0, not {frame_shift}")
        shift, threshold = frame_shift * self._system.subsampling, self._options.raw_threshold
        return KeywordSearch(self._graph, self._search_options, threshold, shift, live)
