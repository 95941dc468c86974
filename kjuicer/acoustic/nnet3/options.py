"""How an utterance is cut into chunks for a network. Reading this needs no torch."""

from dataclasses import dataclass

from kjuicer.options import Options, option

_MOST_EXTRA = 10_000  # Frames. Beyond its ends an utterance repeats, so more could take for ever.


@dataclass(frozen=True, kw_only=True)
class ChunkOptions(Options):
    frames_per_chunk: int = option(
        50,
        "Frames that an nnet3 model scores at a time. They share an online i-vector, and a "
        "recurrent network starts afresh for them.",
        minimum=1,
    )
    extra_left_context: int = option(
        0, "Frames before a chunk for a recurrent network to start on.", minimum=0
    )
    extra_right_context: int = option(
        0, "The same after a chunk, for one that runs backward.", minimum=0
    )
    extra_left_context_initial: int = option(
        -1, "If not negative, the extra left context of the first chunk."
    )
    extra_right_context_final: int = option(
        -1, "If not negative, the extra right context of the last chunk."
    )

    def extra_context(self, is_first: bool, is_last: bool) -> tuple[int, int]:
        initial, final = self.extra_left_context_initial, self.extra_right_context_final
        left = initial if is_first and initial >= 0 else self.extra_left_context
        right = final if is_last and final >= 0 else self.extra_right_context
        return min(left, _MOST_EXTRA), min(right, _MOST_EXTRA)
