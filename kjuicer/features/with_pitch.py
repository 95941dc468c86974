"""MFCC, filterbanks or PLP with pitch appended, as steps/make_mfcc_pitch.sh and its like do."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.arrays import Array, side_by_side
from kjuicer.features.extractor import Extractor
from kjuicer.features.mel import Fbank, MelExtractor, Mfcc
from kjuicer.features.pitch import Pitch
from kjuicer.features.pitch_processing import ProcessingOptions
from kjuicer.features.pitch_tracker import PitchSearchOptions
from kjuicer.features.plp import Plp
from kjuicer.features.streams import Stream
from kjuicer.io.text import read_options
from kjuicer.options import flag, option

if TYPE_CHECKING:
    from torch import Tensor

# The pitch's options that MFCC has too, with another meaning. Here they begin with `pitch_`.
_RENAMED = ("frame_length", "preemphasis_coefficient", "snip_edges")
_SCRIPTS_TOLERANCE = 2
_ANY_LENGTH = 1 << 30


def paste(parts: Sequence[Array], tolerance: int) -> Array:
    """Matrices side by side, cut to the shortest, if their lengths are within `tolerance`."""
    shortest, longest = min(map(len, parts)), max(map(len, parts))
    if longest - shortest > tolerance:
        raise UtteranceError(
            f"the features to paste have {shortest} and {longest} frames, more than {tolerance} "
            "apart; give them the same --frame-shift and --snip-edges, or raise the tolerance"
        )
    return side_by_side([part[:shortest] for part in parts])


@dataclass(frozen=True, kw_only=True)
class WithPitch(ProcessingOptions, PitchSearchOptions, Extractor):
    """A kind derives from this and from `base_type`, so one conf file holds all its options."""

    base_type: ClassVar[type[MelExtractor]]

    pitch_frame_length: float = option(Pitch.frame_length, "The pitch's --frame-length.")
    pitch_preemphasis_coefficient: float = option(0.0, "The pitch's --preemphasis-coefficient.")
    pitch_snip_edges: bool = option(True, "The pitch's --snip-edges.")
    paste_length_tolerance: int = option(
        _SCRIPTS_TOLERANCE, "Frames by which the two parts' lengths may differ.", minimum=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        with located("the pitch"):
            _ = self.pitch

    @property
    def base(self) -> MelExtractor:
        """The features without the pitch."""
        fields = dataclasses.fields(self.base_type)
        return self.base_type(**{field.name: getattr(self, field.name) for field in fields})

    @property
    def pitch(self) -> Pitch:
        return Pitch(**{name: getattr(self, ours) for name, ours in _pitch_names().items()})

    @property
    def dim(self) -> int:
        return self.base.dim + self.processed_dim

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        parts = [part.compute(samples) for part in (self.base, self.pitch)]
        return paste(parts, self.paste_length_tolerance)

    def compute_stream(self) -> Stream:
        return _Pasted([part.compute_stream() for part in (self.base, self.pitch)])

    def batch(self, signals: Sequence["Tensor"], rate: int) -> list["Tensor"]:
        """The pitch is computed on the CPU, with no gradient."""
        pairs = zip(self.base.batch(signals, rate), self.pitch.batch(signals, rate), strict=True)
        return [paste(pair, self.paste_length_tolerance) for pair in pairs]


def _pitch_names() -> dict[str, str]:
    """Each field of `Pitch`, and its name in `WithPitch`."""
    names = (field.name for field in dataclasses.fields(Pitch))
    return {name: f"pitch_{name}" if name in _RENAMED else name for name in names}


class _Pasted:
    """Gives a frame once all the streams have. As in Kaldi, the shortest decides the end."""

    def __init__(self, streams: list[Stream]) -> None:
        self._streams = streams
        self._waiting: list[list[NDArray]] = [[] for _ in streams]

    def accept(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        return self._joined([stream.accept(samples) for stream in self._streams])

    def finish(self) -> NDArray[np.float32]:
        return self._joined([stream.finish() for stream in self._streams])

    def _joined(self, news: list[NDArray]) -> NDArray[np.float32]:
        parts = [np.concatenate([*old, new]) for old, new in zip(self._waiting, news, strict=True)]
        joined = paste(parts, _ANY_LENGTH)
        self._waiting = [[part[len(joined) :]] for part in parts]
        return joined


@dataclass(frozen=True, kw_only=True)
class MfccPitch(WithPitch, Mfcc):
    kind: ClassVar[str] = "mfcc-pitch"
    base_type: ClassVar[type[MelExtractor]] = Mfcc


@dataclass(frozen=True, kw_only=True)
class FbankPitch(WithPitch, Fbank):
    kind: ClassVar[str] = "fbank-pitch"
    base_type: ClassVar[type[MelExtractor]] = Fbank


@dataclass(frozen=True, kw_only=True)
class PlpPitch(WithPitch, Plp):
    kind: ClassVar[str] = "plp-pitch"
    base_type: ClassVar[type[MelExtractor]] = Plp


def append_pitch(
    base: Extractor, *confs: Path, tolerance: int | None = _SCRIPTS_TOLERANCE
) -> WithPitch:
    """`base` with pitch appended.

    Args:
        base: MFCC, filterbanks or PLP.
        confs: Kaldi's files of pitch options: pitch.conf and perhaps one for the processing, or
            online_pitch.conf. With none, the defaults apply, at the rate and shift of `base`.
        tolerance: frames by which the lengths may differ. None is any, as in online decoding.
    """
    kinds = {kind.base_type.kind: kind for kind in (MfccPitch, FbankPitch, PlpPitch)}
    if base.kind not in kinds:
        raise KjuicerError(f"pitch can be appended to {', '.join(kinds)}, not to {base.kind}")
    pitch = Pitch(sample_frequency=base.sample_frequency, frame_shift=base.frame_shift)
    for conf in confs:
        pitch = read_options(conf, pitch)
        for name in ("sample_frequency", "frame_shift"):
            if (own := getattr(pitch, name)) != (wanted := getattr(base, name)):
                raise KjuicerError(
                    f"{conf}: {flag(name)} is {own:g}, but for the {base.kind} features it is "
                    f"{wanted:g}; make them the same"
                )
    fields: dict[str, Any] = {ours: getattr(pitch, name) for name, ours in _pitch_names().items()}
    fields["paste_length_tolerance"] = _ANY_LENGTH if tolerance is None else tolerance
    return kinds[base.kind](**fields | dataclasses.asdict(base))
