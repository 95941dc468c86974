"""The options of a stream. On a command line, Kaldi's dotted names work too."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, flag, option

_SPEECH = "The rule holds only after some speech."
_SILENCE = "The seconds of silence that the rule needs."
_COST = "The most that ending the sentence here may cost."
_LENGTH = "The seconds that the utterance must have lasted."
_NUM_RULES = 5


class Rule(NamedTuple):
    """An endpoint, the end of an utterance, is where all four conditions of any rule hold."""

    must_contain_nonsilence: bool
    min_trailing_silence: float
    max_relative_cost: float
    min_utterance_length: float


@dataclass(frozen=True, kw_only=True)
class StreamOptions(Options):
    block_frames: int = option(
        24, "Frames of features that are scored at once. More is faster, and later.", minimum=1
    )
    ivector_silence_weighting_silence_phones: str = option(
        "", "Phones that count less for the i-vector, such as 1:2:3. By default, the graph's."
    )
    ivector_silence_weighting_silence_weight: float = option(
        1.0, "What a frame of silence counts for in the i-vector.", minimum=0, maximum=1
    )
    ivector_silence_weighting_max_state_duration: float = option(
        -1.0, "If above 0, a state that lasts this many frames counts as silence too."
    )
    endpoint_silence_phones: str = option(
        "", "The phones of a pause, such as 1:2:3. By default, the graph's."
    )
    endpoint_rule1_must_contain_nonsilence: bool = option(False, _SPEECH)
    endpoint_rule1_min_trailing_silence: float = option(5.0, _SILENCE, minimum=0)
    endpoint_rule1_max_relative_cost: float = option(math.inf, _COST)
    endpoint_rule1_min_utterance_length: float = option(0.0, _LENGTH, minimum=0)
    endpoint_rule2_must_contain_nonsilence: bool = option(True, _SPEECH)
    endpoint_rule2_min_trailing_silence: float = option(0.5, _SILENCE, minimum=0)
    endpoint_rule2_max_relative_cost: float = option(2.0, _COST)
    endpoint_rule2_min_utterance_length: float = option(0.0, _LENGTH, minimum=0)
    endpoint_rule3_must_contain_nonsilence: bool = option(True, _SPEECH)
    endpoint_rule3_min_trailing_silence: float = option(1.0, _SILENCE, minimum=0)
    endpoint_rule3_max_relative_cost: float = option(8.0, _COST)
    endpoint_rule3_min_utterance_length: float = option(0.0, _LENGTH, minimum=0)
    endpoint_rule4_must_contain_nonsilence: bool = option(True, _SPEECH)
    endpoint_rule4_min_trailing_silence: float = option(2.0, _SILENCE, minimum=0)
    endpoint_rule4_max_relative_cost: float = option(math.inf, _COST)
    endpoint_rule4_min_utterance_length: float = option(0.0, _LENGTH, minimum=0)
    endpoint_rule5_must_contain_nonsilence: bool = option(False, _SPEECH)
    endpoint_rule5_min_trailing_silence: float = option(0.0, _SILENCE, minimum=0)
    endpoint_rule5_max_relative_cost: float = option(math.inf, _COST)
    endpoint_rule5_min_utterance_length: float = option(20.0, _LENGTH, minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("endpoint_silence_phones", "ivector_silence_weighting_silence_phones"):
            if not re.fullmatch(r"([0-9]{1,9}([:,][0-9]{1,9})*)?", value := getattr(self, name)):
                raise KjuicerError(f"{flag(name)} must be like 1:2:3, not '{value}'")

    @property
    def rules(self) -> list[Rule]:
        return [
            Rule(*(getattr(self, f"endpoint_rule{number}_{name}") for name in Rule._fields))
            for number in range(1, _NUM_RULES + 1)
        ]


def phones_in(text: str) -> list[int]:
    return [int(phone) for phone in re.findall("[0-9]+", text)]
