"""A model's meta.json. It can be wrong, so the sizes in the other files have the last word."""

import json
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.mel import Mfcc
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import CmvnOptions, SpliceOptions
from kjuicer.graph.dictionary_phonetics import Pauses
from kjuicer.graph.phones import POSITIONS
from kjuicer.io.symbols import SymbolTable

T = TypeVar("T", bool, int, float, str, list, dict)

# Each field of `Mfcc`, with its name in meta.json and what MFA takes where that lacks it.
_MFCC: dict[str, tuple[str, Any]] = {
    "sample_frequency": ("sample_frequency", 16000.0),
    "frame_shift": ("frame_shift", 10.0),
    "frame_length": ("frame_length", 25.0),
    "snip_edges": ("snip_edges", True),
    "low_freq": ("low_frequency", 20.0),
    "high_freq": ("high_frequency", 7800.0),
    "num_mel_bins": ("num_mel_bins", 23),
    "num_ceps": ("num_coefficients", 13),
    "cepstral_lifter": ("cepstral_lifter", 22.0),
    "preemphasis_coefficient": ("preemphasis_coefficient", 0.97),
    "use_energy": ("use_energy", False),
    "energy_floor": ("energy_floor", 1.0),
    "dither": ("dither", 0.0001),
}
_PITCH = {"min_f0": 50.0, "max_f0": 800.0, "penalty_factor": 0.1, "delta_pitch": 0.005}
_WITH_DELTAS = 3  # Values for each one of a plain frame.


class _PitchParts(NamedTuple):
    pitch: bool = False
    voicing: bool = False
    delta: bool = False


_USUAL_PITCH_PARTS = [_PitchParts(*[True] * count) for count in range(4)]


class Meta:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._all = json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise KjuicerError(f"{path}: not JSON ({error}); download the model again") from None
        if not isinstance(self._all, dict):
            raise KjuicerError(f"{path}: expected the settings of an MFA acoustic model")
        is_old = isinstance(self._all.get("features"), str)  # It names only their kind.
        self._features = {} if is_old else self._get(self._all, "features", {})

    def _get(self, table: dict[str, Any], name: str, default: T) -> T:
        """The value must be of the default's type."""
        value = table.get(name)
        if value is None:
            return default
        if isinstance(default, float) and isinstance(value, int):
            value = float(value)
        if not isinstance(value, type(default)):
            raise KjuicerError(f"{self._path}: '{name}' should be like {default!r}, not {value!r}")
        return value

    def pauses(self) -> Pauses:
        def number(name: str, default: float, limit: float) -> float:
            value = self._get(self._all, name, default) or default
            if not 0 < value < limit:
                raise KjuicerError(f"{self._path}: '{name}' is out of range, at {value}")
            return value

        # MFA takes no correction above 1.
        return Pauses(
            phone=self._get(self._all, "optional_silence_phone", "sil"),
            noise=self._get(self._all, "oov_phone", "spn"),
            after_word=number("silence_probability", 0.5, 1),
            at_start=number("initial_silence_probability", 0.5, 1),
            end_after_pause=min(number("final_silence_correction", 1.0, float("inf")), 1),
            end_after_word=min(number("final_non_silence_correction", 1.0, float("inf")), 1),
        )

    def phones(self, count: int) -> SymbolTable:
        """For a model of `count` phones that has no phones.txt, numbered as MFA would."""
        name, pauses = str(self._path), self.pauses()
        if mapping := self._get(self._all, "phone_mapping", {}):
            return SymbolTable({self._get(mapping, phone, 0): phone for phone in mapping}, name)
        speech = sorted(map(str, self._get(self._all, "phones", [])))
        other_noise = self._get(self._all, "other_noise_phone", "sp")
        for marks, more in product((tuple(POSITIONS), ()), ([], [other_noise])):
            quiet = sorted({str(pauses.phone), pauses.noise, *more})
            phones = [phone + mark for phone in quiet for mark in ("", *marks)]
            phones += [phone + mark for phone in speech for mark in marks or ("",)]
            if len(phones) == count:
                return SymbolTable(["<eps>", *phones], name)
        raise KjuicerError(
            f"{name}: its {len(speech)} phones do not account for the {count} of final.mdl; "
            "put the model's phones.txt beside it"
        )

    def front_end(self, dim: int, lda: NDArray | None) -> tuple[Extractor, FeaturePipeline]:
        """What makes the input of GMMs of this dimension, given the model's lda.mat if any."""
        if (kind := self._get(self._features, "type", "mfcc")) != "mfcc":
            raise KjuicerError(f"{self._path}: expected features of the type mfcc, not {kind}")
        fields = {ours: self._get(self._features, *theirs) for ours, theirs in _MFCC.items()}
        cepstra = fields["num_ceps"]
        parts, splicing = self._layout(cepstra, dim, lda)
        with located(self._path):
            extractor = self._with_pitch(fields, parts) if any(parts) else Mfcc(**fields)
        cmvn = CmvnOptions(
            norm_means=self._get(self._features, "uses_cmvn", True),
            skip_dims=":".join(str(cepstra + place) for place in range(sum(parts))),
        )
        return extractor, FeaturePipeline(cmvn, splicing=splicing, lda=lda)

    def _layout(
        self, cepstra: int, dim: int, lda: NDArray | None
    ) -> tuple[_PitchParts, SpliceOptions]:
        """The first reading that fits the files. The stated ones are tried first."""
        names = ("use_pitch", "use_voicing", "use_delta_pitch")
        stated = _PitchParts(*(self._get(self._features, name, False) for name in names))
        sides = [self._get(self._features, f"splice_{x}_context", 3) for x in ("left", "right")]
        contexts = [sides, *([reach, reach] for reach in range(10))]
        choices = [stated if stated.pitch else _PitchParts(), *_USUAL_PITCH_PARTS]
        for parts, (left, right) in product(choices, contexts):
            width = cepstra + sum(parts)
            if lda is None:
                fits = _WITH_DELTAS * width == dim
            else:  # It may have a column of offsets.
                fits = len(lda) == dim and lda.shape[1] - (left + 1 + right) * width in (0, 1)
            if fits:
                return parts, SpliceOptions(left_context=left, right_context=right)
        found = "no lda.mat" if lda is None else f"an lda.mat of the shape {list(lda.shape)}"
        raise KjuicerError(
            f"{self._path.parent}: final.mdl takes {dim} values a frame, which {cepstra} cepstra "
            f"and {found} cannot give; download the model again"
        )

    def _with_pitch(self, fields: dict[str, Any], parts: _PitchParts) -> Extractor:
        from kjuicer.features.with_pitch import MfccPitch

        is_normalized = self._get(self._features, "normalize_pitch", True)
        search: dict[str, Any] = {
            name: self._get(self._features, name, usual) for name, usual in _PITCH.items()
        }
        return MfccPitch(
            **fields,
            **search,
            pitch_frame_length=fields["frame_length"],
            pitch_snip_edges=fields["snip_edges"],
            add_pov_feature=parts.voicing,
            add_normalized_log_pitch=is_normalized,
            add_raw_log_pitch=not is_normalized,
            add_delta_pitch=parts.delta,
        )
