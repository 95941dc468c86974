"""What every kind of model offers. No other code looks into a model's folder, or asks its kind.

A system turns audio into scores, and compiles a `Language` into something to search them with::

    system = open_system("exp/tri1")
    language = system.open_language().with_language(Language(grammar=["yes", "no"]))
    options = language.suited(system.search_options({}))
    search = language.search(options)
    search.begin()
    for scores in system.audio_scores(audio, "its name"):
        search.advance(scores)
    result = language.result(search.finish(), options.acoustic_scale, system.frame_shift)

Each part is read when it is first needed. Threads may share a system and its compiled languages.
What a kind cannot do, it refuses with a `KjuicerError` that says why.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.commands import CommandSearch, OtherSpeech, understood
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.scores import ScoreStream
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.result import Result
from kjuicer.data.audio import Audio
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.io.symbols import SymbolTable
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.language.language import Language
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.engine import Engine, SearchEngine
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions
from kjuicer.search.protocol import Found, Search
from kjuicer.search.scores import Scores

if TYPE_CHECKING:
    from kjuicer.asr.aligning.base import Aligning
    from kjuicer.asr.scores import ScoreSource
    from kjuicer.data.corpus import Corpus
    from kjuicer.graph.phonetics import Phonetics
    from kjuicer.search.ctc.tokens import Tokens


class System(ABC):
    """A model's folder, opened. A new kind is a subclass, and a line in kinds.py.

    Attributes:
        is_online: whether the model is made for streams, so that a recording is heard as one too.
        has_fixed_words: whether one table numbers the words of all its lattices.
        subsampling: frames of features for each frame of scores.
    """

    is_online = False
    has_fixed_words = True
    subsampling = 1

    def __init__(self, directory: Path, settings: DecodeSettings) -> None:
        self.directory = directory
        self.settings = settings

    @classmethod
    @abstractmethod
    def fits(cls, directory: Path) -> bool:
        """Whether this class is the one to open the folder."""

    @abstractmethod
    def check(self) -> None:
        """Report the faults of the model now, before any long work."""

    @abstractmethod
    def files(self) -> list[Path]:
        """What the scores depend on, apart from the data. A folder stands for its files."""

    # From audio to scores.

    @property
    @abstractmethod
    def extractor(self) -> Extractor:
        """What makes the model's input from audio of any rate."""

    @property
    def rate(self) -> int:
        return round(self.extractor.sample_frequency)

    @property
    @abstractmethod
    def frame_shift(self) -> float:
        """Seconds between frames of scores."""

    @abstractmethod
    def audio_scores(self, audio: Audio, name: str) -> Iterator[Scores]:
        """The scores of one recording, in chunks. Stored inputs are looked up by its `name`."""

    def feature_scores(
        self, features: NDArray, cmvn: NDArray | None, second_stream: NDArray | None
    ) -> Iterator[Scores]:
        """As `Recognizer.recognize` takes them."""
        raise KjuicerError(f"{self.directory} takes audio, not features; use transcribe")

    @abstractmethod
    def score_stream(self, rate: int, options: StreamOptions) -> ScoreStream:
        """The scores of audio that comes in pieces."""

    @property
    def can_stream(self) -> bool:
        """Whether the scores need nothing but the audio."""
        decode = self.settings.decode
        return not (
            self.settings.network.posteriors or decode.transform_dir or decode.online_ivector_dir
        )

    @property
    def silent_columns(self) -> NDArray[np.bool_] | None:
        """Whether each column of the scores is of silence, if the scores alone show the pauses."""
        return None

    # Data sets.

    @abstractmethod
    def corpus(self, data: Any) -> "Corpus":
        """A data directory, a manifest or Lhotse's cuts, with any features that it stores."""

    def audio_corpus(self, inputs: Sequence[Path]) -> "Corpus":
        """Audio files, or one data set, whose features are made from the audio."""
        from kjuicer.data.audio_files import AudioFiles, is_data_set
        from kjuicer.data.corpus import Corpus

        data_sets = list(filter(is_data_set, inputs))
        if not data_sets:
            return Corpus(AudioFiles(inputs), extractor=self.extractor)
        if len(inputs) > 1:
            raise KjuicerError(
                f"{data_sets[0]} is a data set; give one of those, or only audio files"
            )
        corpus = Corpus(inputs[0], extractor=self.extractor)
        if not (corpus.storage.recordings or corpus.storage.rendered):
            raise KjuicerError(f"{inputs[0]} has no audio; for stored features, use kjuicer decode")
        return corpus

    @abstractmethod
    def scores(self, corpus: "Corpus") -> "ScoreSource":
        """The scores of the utterances of a corpus, adapted to their speakers."""

    # The options that suit the model.

    @property
    @abstractmethod
    def search_defaults(self) -> dict[str, Any]:
        """The options of the search that differ from those of steps/decode.sh."""

    def search_options(self, given: Mapping[str, Any]) -> SearchOptions:
        """`search_defaults`, with those of `given` that are options of the search."""
        own = {name: value for name, value in given.items() if hasattr(GMM_STEP_DEFAULTS, name)}
        return replace(GMM_STEP_DEFAULTS, **self.search_defaults | own)

    @property
    def script_defaults(self) -> dict[str, Any]:
        """The same for ``kjuicer decode``, which keeps to Kaldi's script if there is one."""
        return self.search_defaults

    def advice(self) -> list[str]:
        """Warnings about the options of ``kjuicer decode``, which may not suit the model."""
        return []

    @property
    def stream_defaults(self) -> StreamOptions:
        """The endpoint rules and the weight of silence that the folder asks for."""
        return StreamOptions()

    @property
    def recording_block_frames(self) -> int:
        """A stream's `block_frames` for a recording, whose words no one waits for."""
        return 96

    # Words.

    @property
    @abstractmethod
    def units(self) -> "Phonetics | Tokens":
        """What its words are made of: phones with HMMs, or the tokens of CTC."""

    @abstractmethod
    def open_language(self) -> "CompiledLanguage":
        """The model's own, with the LMs and the boosts of the settings."""

    @abstractmethod
    def language_of(self, graph: Any) -> "CompiledLanguage":
        """The one whose `graph` this is."""

    @abstractmethod
    def aligner(self, lang_dir: Path | None, options: Mapping[str, Any]) -> "Aligning":
        """`options` are the fields of `AlignOptions` that the user has set."""


class CompiledLanguage(ABC):
    """What may be heard, in the form that one system searches. It never changes.

    Attributes:
        graph: what `Recognizer.graph` shows. It has `with_lm`, `with_words` and `with_boosts`.
        grammar: the one that it has in place of an LM, if any.
        is_large: whether it took a copy of the graph or an LM of its own.
    """

    def __init__(self, system: System, graph: Any, grammar: CompiledGrammar | None = None) -> None:
        self.system = system
        self.graph = graph
        self.grammar = grammar
        self.is_large = False

    @abstractmethod
    def with_language(self, language: Language) -> "CompiledLanguage":
        """Its words are added, and its other parts replace this one's."""

    @property
    def takes_grammars(self) -> bool:
        return True

    def check(self) -> None:  # noqa: B027
        """Finish the work that a search would do first, and report what is missing."""

    @property
    def words(self) -> SymbolTable | None:
        """The table of its lattices' words, if the system `has_fixed_words`."""
        return None

    @abstractmethod
    def word_id(self, written: str) -> int | None:
        """None if the word cannot be heard, and 0 if it can but has no fixed id."""

    def suited(self, options: SearchOptions) -> SearchOptions:
        """A recognizer's options, as they must be for this language."""
        return options

    def search(self, options: SearchOptions, pause_phones: Sequence[int] = ()) -> Search:
        """A new one. `pause_phones` count as silence in place of the system's own."""
        search = self._search(options, pause_phones)
        if self.grammar is None or self.grammar.min_confidence is None:
            return search
        other = self._other_speech(options)
        return CommandSearch(search, other, self.grammar, options.acoustic_scale)

    @abstractmethod
    def _search(self, options: SearchOptions, pause_phones: Sequence[int]) -> Search: ...

    def _other_speech(self, options: SearchOptions) -> OtherSpeech | None:
        """What competes with a grammar, if the system has the means."""
        return None

    def engine(self, options: SearchOptions) -> Engine[Found]:
        return SearchEngine(partial(self.search, options))

    @abstractmethod
    def word_frames(self, path: Hypothesis) -> Sequence[tuple[float, float]]:
        """The first frame of each word of a path, and one past its last."""

    def result(self, found: Found, acoustic_scale: float, frame_shift: float) -> Result:
        """Of what `search` or `engine` has found."""
        result = self._result(found.lattice, acoustic_scale, frame_shift)
        if self.grammar is None or self.grammar.min_confidence is None:
            return result
        return understood(result, found.confidence, self.grammar)

    @abstractmethod
    def _result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result: ...
