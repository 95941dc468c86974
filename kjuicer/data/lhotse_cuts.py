"""Asking Lhotse what a cut means. Lhotse is imported on first use."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.audio import Audio
from kjuicer.data.cuts import CutUtterance, Outline, channel_among, checked
from kjuicer.data.lhotse_guard import check_cut
from kjuicer.data.manifest_files import Item
from kjuicer.data.shar import Tars, is_in_tar
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.io.text import Line


class UnmixableFeatures(UtteranceError):
    """The cut is a mix, and Lhotse cannot add up features of its kind."""


@contextmanager
def _explained(line: Line, kind: type[KjuicerError]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Lhotse raises errors of every type.
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        kind = KjuicerError if isinstance(error, ImportError) else kind
        raise kind(f"{line.place}: Lhotse failed: {cause}") from None


def _deserialized(cut: Item) -> Any:
    from lhotse.cut.set import deserialize_cut

    return deserialize_cut(copy.deepcopy(cut))  # A copy, since Lhotse takes it apart.


def lhotse_outline(line: Line, item: Item) -> Outline:
    from lhotse.cut import MixedCut, PaddingCut

    with _explained(line, KjuicerError):
        speech = cut = _deserialized(item)
        while isinstance(speech, MixedCut):
            tracks = (track.cut for track in speech.tracks)
            speech = next((x for x in tracks if not isinstance(x, PaddingCut)), None)
        features = getattr(speech, "features", None)
        supervisions = [supervision.to_dict() for supervision in cut.supervisions]
        return Outline(cut.duration, supervisions, features.to_dict() if features else None)


def _can_mix(features_type: str) -> bool:
    from lhotse.features.base import FEATURE_EXTRACTORS, FeatureExtractor

    import kjuicer.features.lhotse_extractors  # noqa: F401  (It registers our kinds.)

    return FEATURE_EXTRACTORS.get(features_type, FeatureExtractor).mix is not FeatureExtractor.mix


class LhotseLoader:
    """Loads an utterance's audio or stored features, as `trim_to_supervisions` would give them."""

    def __init__(self) -> None:
        self._tars = Tars()

    def _trimmed(self, utterance: CutUtterance, field: str) -> Any:
        """Lhotse's cut of just the utterance, ready to load its "recording" or "features"."""
        line, item, packed = utterance.line, dict(utterance.cut), None
        if item.get("supervisions"):
            item["supervisions"] = []  # A long cut may have thousands, and none is needed.
        with checked(line), located(line.place):
            if is_in_tar(item.get(field) or {}):
                item[field], *packed = self._tars.read(Path(line.file), field, item["id"])
            check_cut(item, with_features=field == "features")
        with _explained(line, UtteranceError):
            cut = _deserialized(item)
            if packed:
                from lhotse.shar.utils import fill_shar_placeholder

                fill_shar_placeholder(getattr(cut, field), tarpath=packed[0], data=packed[1])
            if utterance.start > 0 or utterance.duration < cut.duration:
                return cut.truncate(offset=utterance.start, duration=utterance.duration)
            return cut

    @staticmethod
    def _row(cut: Any, utterance: CutUtterance) -> int:
        """Which of the channels that Lhotse loads is the utterance's."""
        channels = getattr(cut, "channel", None)
        if not isinstance(channels, list):
            return 0
        return sorted(channels).index(channel_among(channels, utterance.supervision))

    def audio(self, utterance: CutUtterance) -> Audio:
        cut = self._trimmed(utterance, "recording")
        with _explained(utterance.line, UtteranceError):
            samples = cut.load_audio() if cut.has_recording else None
            if samples is not None:
                samples = samples[self._row(cut, utterance)]
                return Audio(samples.astype(np.float32), cut.sampling_rate)
        raise UtteranceError(f"{utterance.line.place}: the cut has no audio")

    def features(self, utterance: CutUtterance) -> NDArray:
        cut = self._trimmed(utterance, "features")
        kind = str((utterance.features or {}).get("type"))
        is_unmixable = hasattr(cut, "tracks") and not _can_mix(kind)
        with _explained(utterance.line, UnmixableFeatures if is_unmixable else UtteranceError):
            features = np.array(cut.load_features(), np.float32)
            if features.ndim == 3:  # A matrix for each channel.
                return features[self._row(cut, utterance)]
            if features.ndim != 2:
                raise ValueError("the cut has no features there")
            return features
