import numpy as np
import pytest

from kjuicer.features.online_cmvn import OnlineCmvnOptions, apply_online_cmvn
from kjuicer.features.transforms import cmvn_stats


@pytest.mark.parametrize("num_earlier", [0, 2, 30])
@pytest.mark.parametrize("num_frames", [1, 9, 25])
def test_against_weighted_averages_frame_by_frame(num_frames, num_earlier):
    random = np.random.default_rng(0)
    features, earlier, overall = (random.normal(size=(n, 3)) for n in (num_frames, num_earlier, 50))
    options = OnlineCmvnOptions(
        norm_vars=True, skip_dims="2", cmn_window=10, speaker_frames=5, global_frames=3
    )
    result = apply_online_cmvn(features, cmvn_stats(earlier), cmvn_stats(overall), options)
    for t in range(num_frames):
        window = features[max(0, t - 9) : t + 1]
        borrowed = min(10 - len(window), 5, num_earlier)
        shares = [1, borrowed / max(num_earlier, 1), min(10 - len(window) - borrowed, 3) / 50]
        frames = np.concatenate([window, earlier, overall])
        weights = np.repeat(shares, [len(window), num_earlier, 50])
        mean = np.average(frames, 0, weights)
        expected = (features[t] - mean) / np.sqrt(np.average((frames - mean) ** 2, 0, weights))
        np.testing.assert_allclose(result[t], [*expected[:2], features[t, 2]], atol=1e-5)
