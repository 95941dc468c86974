"""Vosk's `KaldiRecognizer`, over a `Stream`."""

import enum
import heapq
from dataclasses import replace
from typing import Any, BinaryIO, NoReturn

from kjuicer.asr.audio import checked_rate
from kjuicer.asr.live.stream import Stream
from kjuicer.asr.result import Result as Utterance
from kjuicer.asr.result import timed_words
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.interop.vosk import results
from kjuicer.interop.vosk.grammar import parse_grammar
from kjuicer.interop.vosk.model import Model
from kjuicer.interop.vosk.results import Alternative
from kjuicer.io.words import Word, joined, moved
from kjuicer.language.language import Language
from kjuicer.log import logger

_SAMPLE_BYTES = 2
_PIECE_BYTES = 1 << 16
_LM_SCALE = 0.9  # What Vosk multiplies the graph costs of alternatives by.
_PAUSE_RULES = [f"endpoint_rule{number}_min_trailing_silence" for number in (2, 3, 4)]
_PAUSE_SCALES = (1.0, 0.75, 1.5, 4.0)  # By `EndpointerMode`.


class EndpointerMode(enum.Enum):
    """How long a pause must be to end an utterance."""

    DEFAULT = 0
    SHORT = 1
    LONG = 2
    VERY_LONG = 3


def refuse(what: str, remedy: str) -> NoReturn:
    raise KjuicerError(f"kjuicer.vosk has no {what}; {remedy}")


def refuse_speakers(*_: object) -> NoReturn:
    refuse("speaker models", "use the vosk package for speakers' vectors")


class KaldiRecognizer:
    """Recognizes one stream of 16-bit mono audio. The results are JSON strings, as Vosk's are.

    Args:
        model: a `Model`.
        sample_rate: of the audio, in Hz.
        grammar: a JSON list of phrases to listen for, in place of the model's LM. The phrase
            "[unk]" stands for all other speech.

    Example::

        recognizer = KaldiRecognizer(model, 16000)
        while data := audio.read(8000):
            if recognizer.AcceptWaveform(data):
                print(recognizer.Result())
        print(recognizer.FinalResult())
    """

    def __init__(self, model: Model, sample_rate: float, grammar: str | None = None) -> None:
        if not isinstance(model, Model):
            raise KjuicerError("expected a Model from kjuicer.vosk; change its import too")
        is_whole = isinstance(sample_rate, float) and sample_rate.is_integer()
        self._model = model
        self._rate = checked_rate(int(sample_rate) if is_whole else sample_rate)  # type: ignore[arg-type]
        self._with_words = self._with_partial_words = self._as_nlsml = False
        self._max_alternatives = 0
        self._rules: dict[str, Any] = {}
        self._ended: list[Utterance] = []  # Those that no result has given yet.
        # Times count from the first audio ever, and a stream's from its latest start.
        self._origin, self._num_bytes = 0.0, 0
        self.SetGrammar(grammar)

    def SetWords(self, enable_words: bool) -> None:
        """Whether results list their words, with times and confidences."""
        self._with_words = bool(enable_words)

    def SetPartialWords(self, enable_partial_words: bool) -> None:
        """Whether partial results list their words, with times."""
        self._with_partial_words = bool(enable_partial_words)

    def SetMaxAlternatives(self, max_alternatives: int) -> None:
        """If above 0, a result is a list of up to this many texts."""
        self._max_alternatives = max(int(max_alternatives), 0)

    def SetNLSML(self, enable_nlsml: bool) -> None:
        """Whether alternatives come as NLSML, and not as JSON."""
        self._as_nlsml = bool(enable_nlsml)

    def SetSpkModel(self, spk_model: object) -> None:
        """Not supported."""
        refuse_speakers()

    def SetGrammar(self, grammar: str | None) -> None:
        """Change the grammar, and drop audio that has no result yet. "[]" brings the LM back."""
        recognizer = self._model.recognizer
        language = self._language_of(grammar)
        own = recognizer.transcriber(language)
        self._language = own.language
        self._defaults = own.system.stream_defaults
        options = replace(self._defaults, **self._rules)
        self._stream = Stream(own.language, own.options, self._rate, options, endpoints=True)
        self._ended = []
        self._restart_clock()

    def _language_of(self, grammar: str | None) -> Language | None:
        if grammar is None:
            return None
        if not isinstance(grammar, str):
            raise KjuicerError("a grammar is a string; make one of a list with json.dumps")
        own = self._model.recognizer.transcriber().language
        phrases = parse_grammar(grammar, lambda word: own.word_id(word) is not None)
        if phrases.phrases and not own.takes_grammars:
            logger.warning(
                "the grammar is left unused, as in Vosk: the model has a static HCLG.fst"
            )
            return None
        return Language(grammar=phrases) if phrases.phrases else None

    def SetEndpointerMode(self, mode: EndpointerMode | int) -> None:
        """Scale the pauses that end an utterance."""
        scale = _PAUSE_SCALES[EndpointerMode(mode).value]
        self._set_rules({name: scale * getattr(self._defaults, name) for name in _PAUSE_RULES})

    def SetEndpointerDelays(self, t_start_max: float, t_end: float, t_max: float) -> None:
        """The longest silence before speech, the pause after it, and the longest utterance."""
        rules = dict(zip(_PAUSE_RULES, (t_end, t_end + 0.5, t_end + 1), strict=True))
        rules["endpoint_rule1_min_trailing_silence"] = t_start_max
        self._set_rules(rules | {"endpoint_rule5_min_utterance_length": t_max})

    def _set_rules(self, rules: dict[str, Any]) -> None:
        self._stream.live.rules = replace(self._defaults, **rules).rules
        self._rules = rules

    def AcceptWaveform(self, data: Any) -> int:
        """Hear the bytes of some samples. Returns 1 if they end at an endpoint; see `Result`.

        As in Vosk, it goes on returning 1 until the result is taken or the speech goes on.
        """
        data = _sample_bytes(data)
        self._ended += self._stream.accept(data)
        self._num_bytes += len(data)
        return int(bool(self._ended) and (self._is_silent_since() or self._is_too_long()))

    def _is_silent_since(self) -> bool:
        """Whether there has been no speech since the latest utterance ended."""
        search = self._stream.live.search
        try:
            return not search.num_frames or search.trailing_silence() == search.num_frames
        except UtteranceError:
            return True

    def _is_too_long(self) -> bool:
        """Whether all since the latest result is as long as an utterance may be."""
        live = self._stream.live
        now = (live.first_frame + live.search.num_frames) * self._language.system.frame_shift
        return now - self._ended[0].start >= live.rules[-1].min_utterance_length - 1e-6

    def PartialResult(self) -> str:
        """The text since the latest result. Later audio may change it."""
        words = [word for result in self._ended for word in result.words]
        if self._with_partial_words:
            words = self._as_given(words + self._stream.partial_words())
            return results.partial_json(joined(word.text for word in words), words)
        texts = [word.text for word in words] + self._stream.partial().split(" ")
        return results.partial_json(" ".join(filter(None, texts)))

    def Result(self) -> str:
        """All since the latest result. Any utterance that is under way ends here."""
        if not (self._ended and self._is_silent_since()):
            self._ended += self._stream.cut()
        return self._take_result()

    def FinalResult(self) -> str:
        """`Result` at the end of the audio. Audio after it may be another speaker's."""
        if self._num_bytes:
            self._ended += self._stream.finish(same_speaker=False)
        result = self._take_result()
        self._restart_clock()
        return result

    def Reset(self) -> None:
        """Drop what has been heard since the latest result."""
        self.FinalResult()

    def SrtResult(self, stream: BinaryIO, words_per_line: int = 7) -> str:
        """Subtitles of all the audio in a binary file object."""
        ended = self._ended
        while data := stream.read(_PIECE_BYTES):
            self.AcceptWaveform(data)
        ended += self._stream.finish(same_speaker=False)
        self._ended, utterances = [], [self._as_given(result.words) for result in ended]
        self._restart_clock()
        return results.subtitles(utterances, words_per_line)

    def _restart_clock(self) -> None:
        self._origin += self._num_bytes // _SAMPLE_BYTES / self._rate
        self._num_bytes = 0

    def _as_given(self, words: list[Word]) -> list[Word]:
        return moved(words, self._origin)

    def _take_result(self) -> str:
        ended, self._ended = self._ended, []
        if not self._max_alternatives:
            words = [word for result in ended for word in result.words]
            return results.final_json(self._as_given(words), self._with_words)
        best = [Alternative(0.0, [])] if ended else []
        for result in ended:  # There are several if the program has let an endpoint pass.
            joined = (
                Alternative(before.likelihood + after.likelihood, before.words + after.words)
                for after in self._alternatives(result)
                for before in best
            )
            best = heapq.nlargest(self._max_alternatives, joined, key=lambda one: one.likelihood)
        if self._as_nlsml:
            return results.alternatives_nlsml(best)
        return results.alternatives_json(best, self._with_words)

    def _alternatives(self, result: Utterance) -> list[Alternative]:
        language, scale = self._language, result.acoustic_scale
        shift, found = language.system.frame_shift, []
        for path in result.lattice.nbest(self._max_alternatives, scale, lm_scale=_LM_SCALE):
            words = timed_words(path, result.spellings, language.word_frames, shift)
            likelihood = -(_LM_SCALE * path.graph_cost + scale * path.acoustic_cost)
            found.append(Alternative(likelihood, self._as_given(moved(words, result.start))))
        return found


def _sample_bytes(data: Any) -> bytes:
    try:
        view = memoryview(data)
    except TypeError:
        kind = type(data).__name__
        raise KjuicerError(f"expected the bytes of 16-bit samples, not {kind}") from None
    is_mono = view.ndim == 1 or sum(size > 1 for size in view.shape or ()) <= 1
    if view.format.lstrip("@=<") not in ("B", "b", "c", "h") or not is_mono:
        raise KjuicerError(
            f"expected the bytes of 16-bit samples, not an array of the type '{view.format}' and "
            f"the shape {list(view.shape or ())}; convert one channel to int16"
        )
    return view.tobytes()
