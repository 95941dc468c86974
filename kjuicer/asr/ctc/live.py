"""`Recognizer.stream` for a CTC system."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from kjuicer.asr.ctc.engine import CtcEngine
from kjuicer.asr.ctc.results import result_of
from kjuicer.asr.ctc.system import CtcSystem
from kjuicer.asr.ctc.tokens import Role
from kjuicer.asr.live_search import Utterance
from kjuicer.asr.result import Result
from kjuicer.asr.stream_options import Rule
from kjuicer.errors import UtteranceError
from kjuicer.log import logger
from kjuicer.search.engine import Found
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores

_GAP_SECONDS = 0.2  # A pause this long is between words, even if no separator says so.


class LiveCtcSearch:
    """One stream's search, cut by Kaldi's endpoint rules.

    A pause is a run of frames whose likeliest token spells nothing. A sentence may end after any
    word, so the rules' relative cost counts as 0, and no rule cuts inside a word.

    Attributes:
        first_frame: where the present utterance starts in the stream.
    """

    def __init__(self, system: CtcSystem, search: SearchOptions, rules: Sequence[Rule]) -> None:
        self._engine, self._rules = CtcEngine(system, search), rules
        self._tokens, self._shift = system.network.tokens, system.frame_shift
        self.first_frame = 0
        self._begin()

    def use_rules(self, rules: Sequence[Rule]) -> None:
        self._rules = rules

    def _begin(self) -> None:
        self._search, self._length, self._pause = self._engine.begin(), 0, 0

    def advance(self, chunks: Iterable[Scores]) -> Iterator[Utterance]:
        """The utterances that end in these scores."""
        for scores in chunks:
            done, likeliest = 0, np.asarray(scores).argmax(axis=1).tolist()
            for frame, token in enumerate(likeliest):
                if self._ends_before(token):
                    self._search.advance(scores[done:frame])
                    done = frame
                    yield from self.cut()
                self._length += 1
                self._pause = 0 if self._tokens.spells[token] else self._pause + 1
            self._search.advance(scores[done:])

    def _ends_before(self, token: int) -> bool:
        rounding = 1e-6
        pause, length = (count * self._shift + rounding for count in (self._pause, self._length))
        may_start = self._pause and self._tokens.roles[token] in (Role.STARTS, Role.UNSPACED)
        return bool(may_start or pause >= _GAP_SECONDS) and any(
            (length > pause or not rule.must_contain_nonsilence)
            and pause >= rule.min_trailing_silence
            and length >= rule.min_utterance_length
            for rule in self._rules
        )

    def cut(self) -> Iterator[Utterance]:
        """End the present utterance. Yields it, unless it has no frame or no path."""
        first, search = self.first_frame, self._search
        self.first_frame += search.num_frames
        self._begin()
        try:
            if search.num_frames:
                yield Utterance(first, Found(search.finish(), True))
        except UtteranceError as error:
            logger.warning("from %.2f s: %s; skipped", first * self._shift, error)

    def partial(self) -> Result:
        """Its times count from `first_frame`."""
        return result_of(self._search.partial(), self._tokens, self._shift, sure=True)
