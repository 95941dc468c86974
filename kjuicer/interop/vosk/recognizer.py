"""Vosk's `KaldiRecognizer`, over a `Stream`."""

import enum
import heapq
from dataclasses import replace
from typing import Any, BinaryIO, NoReturn

from kjuicer.asr.audio import checked_rate
from kjuicer.asr.recognizer import system_in
from kjuicer.asr.result import Result as Utterance
from kjuicer.asr.stream import Stream, change_rules
from kjuicer.errors import KjuicerError
from kjuicer.interop.vosk import results
from kjuicer.interop.vosk.grammar import UNKNOWN, unknown_word
from kjuicer.interop.vosk.model import Model, recognizer_for
from kjuicer.interop.vosk.results import Alternative
from kjuicer.io.words import Word, moved, word_in_frames
from kjuicer.search.graph import added_phones, symbols_of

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
        self._just_ended = False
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
        self._recognizer = recognizer_for(self._model, grammar)
        words = symbols_of(self._recognizer.graph)
        unknown = unknown_word(words) if grammar and UNKNOWN in grammar else None
        self._respelled = {words.symbol(unknown): UNKNOWN} if unknown else {}
        self._stream: Stream = self._recognizer.stream(self._rate, **self._rules)
        self._ended = []
        self._restart_clock()

    def SetEndpointerMode(self, mode: EndpointerMode | int) -> None:
        """Scale the pauses that end an utterance."""
        scale = _PAUSE_SCALES[EndpointerMode(mode).value]
        defaults = system_in(self._recognizer).stream_defaults
        self._set_rules({name: scale * getattr(defaults, name) for name in _PAUSE_RULES})

    def SetEndpointerDelays(self, t_start_max: float, t_end: float, t_max: float) -> None:
        """The longest silence before speech, the pause after it, and the longest utterance."""
        rules = dict(zip(_PAUSE_RULES, (t_end, t_end + 0.5, t_end + 1), strict=True))
        rules["endpoint_rule1_min_trailing_silence"] = t_start_max
        self._set_rules(rules | {"endpoint_rule5_min_utterance_length": t_max})

    def _set_rules(self, rules: dict[str, Any]) -> None:
        change_rules(self._stream, replace(system_in(self._recognizer).stream_defaults, **rules))
        self._rules = rules

    def AcceptWaveform(self, data: Any) -> int:
        """Hear the bytes of some samples. Returns 1 if an utterance has ended; see `Result`."""
        try:
            data = memoryview(data).tobytes()
        except TypeError:
            kind = type(data).__name__
            raise KjuicerError(f"expected the bytes of 16-bit samples, not {kind}") from None
        ended = self._stream.accept(data)
        self._num_bytes += len(data)
        self._ended += ended
        self._just_ended = bool(ended)
        return int(self._just_ended)

    def PartialResult(self) -> str:
        """The text since the latest result. Later audio may change it."""
        words = [word for result in self._ended for word in result.words]
        if self._with_partial_words:
            words = self._as_given(words + self._stream.partial_words())
            return results.partial_json(" ".join(word.text for word in words), words)
        texts = [word.text for word in words] + self._stream.partial().split(" ")
        return results.partial_json(" ".join(self._respelled.get(t, t) for t in texts if t))

    def Result(self) -> str:
        """All since the latest result. If no utterance has just ended, this ends one."""
        if not self._just_ended:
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
        respelled = [
            replace(word, text=self._respelled.get(word.text, word.text)) for word in words
        ]
        return moved(respelled, self._origin)

    def _take_result(self) -> str:
        ended, self._ended, self._just_ended = self._ended, [], False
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
        system, scale = system_in(self._recognizer), result.acoustic_scale
        found = []
        for path in result.lattice.nbest(self._max_alternatives, scale, lm_scale=_LM_SCALE):
            spans = system.timer.frames(path, added_phones(self._recognizer.graph))
            words = [
                word_in_frames(result.spellings[word], first, end, system.frame_shift)
                for word, (first, end) in zip(path.words, spans, strict=True)
            ]
            likelihood = -(_LM_SCALE * path.graph_cost + scale * path.acoustic_cost)
            found.append(Alternative(likelihood, self._as_given(moved(words, result.start))))
        return found
