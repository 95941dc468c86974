"""Searching a stream of scores, and cutting it into utterances by Kaldi's endpoint rules."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.stream_options import Rule, StreamOptions, phones_in
from kjuicer.errors import UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.log import logger
from kjuicer.search.decoder import Decoder, final_relative_cost, latest_alignment
from kjuicer.search.engine import Found
from kjuicer.search.scores import Scores

_CHECK_SECONDS = 0.25  # The rules are tried at least this often.
_REVISED_FRAMES = 100  # Of scores: how far back the i-vector follows a change of the best path.


class Utterance(NamedTuple):
    first_frame: int
    found: Found


class LiveSearch:
    """One stream's search. With no `endpoints`, an utterance ends only when it is `cut`.

    Attributes:
        first_frame: where the present utterance starts in the stream.
    """

    def __init__(
        self,
        decoder: Decoder,
        transitions: TransitionModel,
        frame_shift: float,
        options: StreamOptions,
        silence: Sequence[int],
        endpoints: bool,
    ) -> None:
        """`silence` is the phones that count as such where the options name none."""
        self.decoder, self.first_frame = decoder, 0
        self._shift, self._options = frame_shift, options
        self.use_rules(options.rules if endpoints else [])
        self._is_pause, self._is_weak = (
            np.isin(transitions.phone, phones_in(phones) or silence)
            for phones in (
                options.endpoint_silence_phones,
                options.ivector_silence_weighting_silence_phones,
            )
        )
        self._step = max(round(_CHECK_SECONDS / frame_shift), 1)
        decoder.begin()

    def use_rules(self, rules: Sequence[Rule]) -> None:
        longest = max((rule.min_trailing_silence for rule in rules), default=0)
        self._rules, self._reach = rules, int(min(longest, 1e6) / self._shift) + 2

    def advance(self, chunks: Iterable[Scores]) -> Iterator[Utterance]:
        """The utterances that end in these scores."""
        for scores in chunks:
            step = self._step if self._rules else len(scores)
            parts = -(-len(scores) // step)
            for part in range(parts):
                first, end = (len(scores) * edge // parts for edge in (part, part + 1))
                self.decoder.advance(scores[first:end])
                if self._rules and self._is_endpoint():
                    yield from self.cut()

    def cut(self) -> Iterator[Utterance]:
        """End the present utterance. Yields it, unless it has no frame or no path."""
        first, decoder = self.first_frame, self.decoder
        if not decoder.num_frames:
            return
        self.first_frame += decoder.num_frames
        try:
            found = Found(decoder.finish(), decoder.reached_final)
        except UtteranceError as error:
            if not self._rules:
                raise
            times = first * self._shift, self.first_frame * self._shift
            logger.warning("from %.2f to %.2f s: %s; skipped", *times, error)
            return
        finally:
            decoder.begin()
        yield Utterance(first, found)

    def _is_endpoint(self) -> bool:
        try:
            ids = latest_alignment(self.decoder, self._reach)
        except UtteranceError:  # No path has survived, so the search must start again.
            return True
        speech = np.flatnonzero(~self._is_pause[ids])
        pause = len(ids) - 1 - speech[-1] if len(speech) else len(ids)
        length, rounding = self.decoder.num_frames, 1e-6
        allowed_costs = [
            rule.max_relative_cost
            for rule in self._rules
            if (length > pause or not rule.must_contain_nonsilence)
            and pause * self._shift + rounding >= rule.min_trailing_silence
            and length * self._shift + rounding >= rule.min_utterance_length
        ]
        # The cost is asked for last, since that goes through all the tokens.
        return bool(allowed_costs) and final_relative_cost(self.decoder) <= max(allowed_costs)

    def speech_weights(self) -> tuple[int, NDArray]:
        """For `ScoreStream.speech_weights`. Before any speech is found, all is silence."""
        weight = self._options.ivector_silence_weighting_silence_weight
        end = self.first_frame + self.decoder.num_frames
        try:
            ids = latest_alignment(self.decoder, _REVISED_FRAMES)
        except UtteranceError:
            ids = np.zeros(0, np.int32)
        if not len(ids):
            return end, np.array([weight])
        is_weak = self._is_weak[ids]
        if (longest := self._options.ivector_silence_weighting_max_state_duration) > 0:
            runs = np.cumsum(np.diff(ids, prepend=ids[0]) != 0)
            is_weak |= np.bincount(runs)[runs] >= longest
        return end - len(ids), np.where(is_weak, weight, 1.0)
