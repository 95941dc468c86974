"""From a pitch track to features for recognition, as process-kaldi-pitch-feats makes them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.noise import noise
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ProcessingOptions(Options):
    """The features come in the order of their four switches."""

    add_pov_feature: bool = option(True, "Give the warped NCCF, which is low where voiced.")
    add_normalized_log_pitch: bool = option(True, "Give the log pitch less its local mean.")
    add_delta_pitch: bool = option(True, "Give the derivative of the log pitch.")
    add_raw_log_pitch: bool = option(False, "Give the log pitch.")
    pov_scale: float = option(2.0, "A factor on the warped NCCF.")
    pov_offset: float = option(0.0, "Added to the warped NCCF.")
    pitch_scale: float = option(2.0, "A factor on the normalized log pitch.")
    normalization_left_context: int = option(75, "Earlier frames in the local mean.", minimum=0)
    normalization_right_context: int = option(75, "Later frames in the local mean.", minimum=0)
    delta_window: int = option(2, "Frames on each side for the derivative.", minimum=1, maximum=999)
    delta_pitch_scale: float = option(10.0, "A factor on the derivative.")
    delta_pitch_noise_stddev: float = option(
        0.005, "Noise added to the derivative, the same in every run.", minimum=0
    )
    delay: int = option(0, "Repeat the first frame this many more times.", minimum=0, maximum=9999)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.processed_dim == 0:
            raise KjuicerError("no pitch feature is chosen; set one such as --add-pov-feature")

    @property
    def processed_dim(self) -> int:
        switches = (self.add_pov_feature, self.add_normalized_log_pitch, self.add_delta_pitch)
        return sum(map(bool, (*switches, self.add_raw_log_pitch)))


def process_pitch(track: NDArray, options: ProcessingOptions, seed: int = 0) -> NDArray[np.float32]:
    """The features of a whole track, [frames, 2], of the NCCF and the pitch."""
    frames = np.arange(len(track) + options.delay) - options.delay
    return pitch_features(track, 0, frames.clip(0, None), options, seed)


def pitch_features(
    track: NDArray, first: int, frames: NDArray, options: ProcessingOptions, seed: int = 0
) -> NDArray[np.float32]:
    """The features of some rising `frames`, from a part of the track that begins at `first`."""
    nccf, log_pitch = track[:, 0].astype(float).clip(-1, 1), np.log(track[:, 1].astype(float))
    rows, count, columns = frames - first, len(track), []
    if options.add_pov_feature:
        warped = (1.0001 - nccf[rows]) ** 0.15 - 1
        columns.append(options.pov_scale * warped + options.pov_offset)
    if options.add_normalized_log_pitch:
        weights = _probability_of_voicing(nccf)
        sums = np.zeros((2, count + 1))
        np.cumsum([weights * log_pitch, weights], axis=1, out=sums[:, 1:])
        begins = np.maximum(rows - min(options.normalization_left_context, count), 0)
        ends = np.minimum(rows + min(options.normalization_right_context, count) + 1, count)
        weighted, total = sums[:, ends] - sums[:, begins]
        columns.append(options.pitch_scale * (log_pitch[rows] - weighted / total))
    if options.add_delta_pitch:
        ramp = np.arange(-options.delta_window, options.delta_window + 1)
        slopes = log_pitch.take(rows[:, None] + ramp, mode="clip") @ ramp / (ramp @ ramp)
        jitter = noise(frames[0], frames[-1] - frames[0] + 1, seed)[frames - frames[0]]
        slopes += options.delta_pitch_noise_stddev * jitter
        columns.append(options.delta_pitch_scale * slopes)
    if options.add_raw_log_pitch:
        columns.append(log_pitch[rows])
    return np.column_stack(columns).astype(np.float32)


def _probability_of_voicing(nccf: NDArray) -> NDArray:
    """The curve that Ghahremani et al. fitted to speech whose voicing is marked."""
    size = np.abs(nccf)
    log_odds = -5.2 + 5.4 * np.exp(7.5 * (size - 1)) + 4.8 * size
    log_odds += 4.2 * np.exp(20 * (size - 1)) - 2 * np.exp(-10 * size)
    return 1 / (1 + np.exp(-log_odds))
