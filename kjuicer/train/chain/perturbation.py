"""Copies of the audio at other speeds and volumes (Ko et al., "Audio augmentation for speech
recognition"), as examples.

A copy is not aligned again: the times of the original's phones are stretched to fit it.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.stream import Speaker, extract
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.data.audio import Audio
from kjuicer.features.extractor import Extractor
from kjuicer.features.pipeline import FeaturePipeline, check_features
from kjuicer.features.resample import resample
from kjuicer.train.chain.examples import Example
from kjuicer.train.chain.options import PerturbationOptions
from kjuicer.train.chain.supervision import Supervision

_VOLUMES = 0.125, 2.0
_SPEED_STEPS = 100  # Speeds are rounded to hundredths, which keeps the filter small.
# A speaker's history is dropped this often, so that the network sees many i-vectors of each.
_UTTERANCES_IN_A_ROW = 2


def perturbed_features(
    audio: Audio, extractor: Extractor, speed: float, name: str, options: PerturbationOptions
) -> NDArray[np.float32]:
    """`name` decides the volume. As on a tape, the pitch changes with the speed."""
    samples = resample(audio.samples, round(speed * _SPEED_STEPS), _SPEED_STEPS)
    if options.perturb_volume:
        rng = np.random.default_rng([options.seed, zlib.crc32(f"{name} {speed}".encode())])
        samples = samples * np.float32(rng.uniform(*_VOLUMES))
    features = extractor(samples, audio.rate)
    check_features(features)
    return features


class ExampleMaker:
    """Give it each speaker's utterances in a row. Each thread needs its own."""

    def __init__(
        self,
        extractor: Extractor,
        ivectors: IvectorModel | None,
        options: PerturbationOptions,
        pipeline: FeaturePipeline | None = None,
    ) -> None:
        """`pipeline` is what the network's features go through, if anything."""
        self._extractor, self._ivectors, self._options = extractor, ivectors, options
        self._pipeline = pipeline
        self._speaker = ""
        self._row: list[str] = []
        self._histories: dict[float, Speaker] = {}

    def __call__(
        self, utterance: str, speaker: str, audio: Audio, supervision: Supervision
    ) -> list[Example]:
        if speaker != self._speaker or len(self._row) == _UTTERANCES_IN_A_ROW:
            self._speaker, self._row, self._histories = speaker, [], {}
        self._row.append(utterance)
        examples = []
        for speed in self._options.speed_factors:
            features = perturbed_features(
                audio, self._extractor, speed, self._row[0], self._options
            )
            ivectors = self._ivectors_of(features, speed)
            if self._pipeline is not None:
                features = self._pipeline(features)
            stretched = supervision.stretched(len(features))
            examples.append(Example(utterance, speaker, features, ivectors, stretched))
        return examples

    def _ivectors_of(self, features: NDArray, speed: float) -> Ivectors | None:
        if self._ivectors is None:
            return None
        rows, self._histories[speed] = extract(self._ivectors, features, self._histories.get(speed))
        return Ivectors(rows, self._ivectors.config.ivector_period)
