"""Searching a stream of scores, and cutting it into utterances by Kaldi's endpoint rules."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from kjuicer.asr.live.options import Rule
from kjuicer.errors import UtteranceError
from kjuicer.log import logger
from kjuicer.search.protocol import Found, Search
from kjuicer.search.scores import Scores

_CHECK_SECONDS = 0.25  # The rules are tried at least this often.
_ROUNDING = 1e-6


class Utterance(NamedTuple):
    first_frame: int
    found: Found


def is_endpoint(search: Search, rules: Sequence[Rule], frame_shift: float) -> bool:
    try:
        pause = search.trailing_silence()
    except UtteranceError:  # No path has survived, so the search must start again.
        return True
    length = search.num_frames
    allowed_costs = [
        rule.max_relative_cost
        for rule in rules
        if (length > pause or not rule.must_contain_nonsilence)
        and pause * frame_shift + _ROUNDING >= rule.min_trailing_silence
        and length * frame_shift + _ROUNDING >= rule.min_utterance_length
    ]
    if not allowed_costs:
        return False
    cost = search.ending_cost()  # It is asked for last, since it may take some work.
    return cost is not None and cost <= max(allowed_costs)


class LiveSearch:
    """One stream's search, of any kind. With no rules, an utterance ends only when it is `cut`.

    Attributes:
        first_frame: where the present utterance starts in the stream.
        rules: they may be replaced at any time.
    """

    def __init__(self, search: Search, frame_shift: float, rules: Sequence[Rule]) -> None:
        self.search = search
        self.rules = rules
        self.first_frame = 0
        self._shift = frame_shift
        search.begin()

    def advance(self, chunks: Iterable[Scores]) -> Iterator[Utterance]:
        """The utterances that end in these scores."""
        for scores in chunks:
            step = max(round(_CHECK_SECONDS / self._shift) if self.rules else len(scores), 1)
            parts = -(-len(scores) // step)
            for part in range(parts):
                first, end = (len(scores) * edge // parts for edge in (part, part + 1))
                self.search.advance(scores[first:end])
                if self.rules and is_endpoint(self.search, self.rules, self._shift):
                    yield from self.cut()

    def cut(self) -> Iterator[Utterance]:
        """End the present utterance. Yields it, unless it has no frame or no path."""
        first, search = self.first_frame, self.search
        if not search.num_frames:
            return
        self.first_frame += search.num_frames
        try:
            found = search.finish()
        except UtteranceError as error:
            if not self.rules:
                raise
            times = first * self._shift, self.first_frame * self._shift
            logger.warning("from %.2f to %.2f s: %s; skipped", *times, error)
            return
        finally:
            search.begin()
        yield Utterance(first, found)
