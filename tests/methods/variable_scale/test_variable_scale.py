from dataclasses import replace
from functools import partial

import lhotse
import numpy as np
import pytest
from scipy.signal import lfilter

from kjuicer.errors import KjuicerError
from kjuicer.features.kinds import default_extractor, unpack_extractor
from kjuicer.features.mel import Mfcc
from kjuicer.features.resample import resample
from kjuicer.methods.variable_scale import lhotse_extractors as adapters
from kjuicer.methods.variable_scale.baselines import Concatenated, Mfcc20, Mfcc50, MinCrossEntropy
from kjuicer.methods.variable_scale.extractor import VariableScale

CLASSES = [VariableScale, Mfcc20, Mfcc50, Concatenated, MinCrossEntropy]
STEADY = {"statistic": "covariance", "threshold": 20, "centered": True}


@pytest.fixture(scope="module")
def recording(tiny_system):
    return lhotse.Recording.from_file(tiny_system / "speech.wav")


@pytest.fixture(scope="module")
def speech(recording):
    return recording.load_audio()[0, 4000:20000] * 32768


def residual_power(x, order):
    """By the normal equations of the autocorrelation method."""
    r = np.correlate(np.r_[x, np.zeros(order)], x.astype(float)) / len(x)
    r[0] += 1 / 12
    lags = np.arange(order)
    return r[0] - r[1:] @ np.linalg.solve(r[abs(lags[:, None] - lags)], r[1:])


def log_ratio(x, split, order=14):
    costs = [len(part) * np.log(residual_power(part, order)) for part in (x, x[:split], x[split:])]
    return (costs[0] - costs[1] - costs[2]) / 2


def autoregressive(rng, count, frequency):
    x = 100 * rng.normal(size=count + 200)
    for n in range(2, len(x)):
        x[n] += 1.8 * np.cos(frequency) * x[n - 1] - 0.81 * x[n - 2]
    return x[200:].astype(np.float32)


@pytest.mark.parametrize(("rate", "threshold"), [(16000, 3.5), (8000, 3.5), (8000, 20)])
def test_the_search_equals_a_plain_one(speech, rate, threshold):
    x = resample(speech, 16000, rate)
    starts, lengths = VariableScale(sample_frequency=rate, threshold=threshold, dither=0).windows(x)
    shortest, longest, step, right = (int(ms * rate / 1000) for ms in (20, 60, 1.25, 12.5))
    assert set(np.diff(starts)) == {right} and len(set(lengths)) > 5
    for start, length in zip(starts[1:-6], lengths[1:-6], strict=True):
        left = shortest
        while left < longest and log_ratio(x[start : start + left + right], left) <= threshold:
            left += step
        assert length == left


def least_squares_ratio(x, begin, split, end, order=14):
    """The covariance method, as a ridge regression of each sample on those before it."""

    def cost(first, last):
        rows = np.stack([x[first - lag : last - lag] for lag in range(order + 1)], 1).astype(float)
        rows = np.r_[rows, np.sqrt(len(rows) / 12) * np.eye(order + 1)]
        [error] = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[1]
        return (last - first) * np.log(error / (last - first))

    return (cost(begin, end) - cost(begin, split) - cost(split, end)) / 2


@pytest.mark.parametrize("centered", [False, True])
def test_the_covariance_search_equals_a_plain_one(speech, centered):
    x = resample(speech, 16000, 8000)
    options = STEADY | {"centered": centered, "window_step": 4.375}  # An odd number of samples.
    analysis = VariableScale(sample_frequency=8000, dither=0, **options)
    starts, lengths = analysis.windows(x)
    assert len(set(lengths)) > 5
    for frame in range(6, len(starts) - 6):
        for length in [*range(160, 480, 35), 480]:
            begin = 100 * frame + 50 - (length if centered else 160) // 2
            end = begin + length
            tests = [(begin, end, end + 100), (begin - 100, begin, end)][: 1 + centered]
            if any(least_squares_ratio(x, *test) > 20 for test in tests):
                break
        assert (starts[frame], lengths[frame]) == (begin, length)
    wanted = least_squares_ratio(x, 14, 1234, len(x))
    assert analysis.change_ratios(x)[1234] == pytest.approx(wanted)


def stationary_signal(name, rate):
    """Five seconds of white noise, or of a vowel: three formants, and pulses at 125 Hz."""
    x = 1000 * np.random.default_rng(0).normal(size=5 * rate)
    if name == "vowel":
        x = x / 100 + 1000.0 * (np.arange(len(x)) % (rate // 125) == 0)
        for formant, bandwidth in ((700, 130), (1220, 70), (2600, 160)):
            pole = np.exp((2j * formant - bandwidth) * np.pi / rate)
            x = lfilter([1], np.poly([pole, pole.conjugate()]), x)
    return x.astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize("name", ["noise", "vowel"])
def test_stationary_signals_get_the_longest_window(name, rate):
    def share(**options):
        analysis = VariableScale(sample_frequency=rate, **options)
        lengths = analysis.windows(stationary_signal(name, rate))[1][6:-6]
        return np.mean(lengths == analysis.sizes[1])

    assert share(**STEADY) > 0.95 and share(**STEADY | {"centered": False}) > 0.95
    assert share() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_centered_windows_stay_in_place_and_stop_at_a_change(seed):
    rng = np.random.default_rng(seed)
    x = np.r_[autoregressive(rng, 3000, 0.6), autoregressive(rng, 3000, 2.2)]
    starts, lengths = VariableScale(dither=0, **STEADY).windows(x)
    centers = starts + lengths // 2
    assert np.array_equal(centers, 100 + 200 * np.arange(30))
    distances = abs(centers - 3000)
    near = (distances > 160) & (distances < 680)
    assert near.sum() == 4 and np.all(lengths[near] // 2 <= distances[near])
    assert np.all(lengths[near] < 960) and np.median(lengths[~near]) == 960


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_process_is_found(seed):
    rng = np.random.default_rng(seed)
    x = np.r_[autoregressive(rng, 2000, 0.6), autoregressive(rng, 1500, 2.2)]
    analysis = VariableScale(dither=0, threshold=30)
    ratios = analysis.change_ratios(x)
    assert abs(ratios.argmax() - 2000) <= 10
    assert ratios[1234] == pytest.approx(log_ratio(x, 1234))
    starts, lengths = analysis.windows(x)
    ends, reaches = starts + lengths, (starts + 320 <= 1800) & (starts + 960 > 2000)
    assert reaches.sum() >= 2 and np.all((ends[reaches] >= 1800) & (ends[reaches] <= 2000))
    assert np.all(lengths[starts + 960 + 200 <= 2000] == 960)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_fixed_windows_equal_kaldis_mfcc(speech, rate):
    x, common = resample(speech, 16000, rate), {"sample_frequency": rate, "dither": 0}
    peer = Mfcc(
        **common, frame_shift=12.5, snip_edges=False, window_type="hamming", use_energy=False
    )
    short, long = (replace(peer, frame_length=ms).compute(x) for ms in (20, 50))
    np.testing.assert_allclose(Mfcc20(**common).compute(x), short, atol=5e-3)
    np.testing.assert_allclose(Mfcc50(**common).compute(x), long, atol=5e-3)
    np.testing.assert_allclose(Concatenated(**common).compute(x), np.c_[short, long], atol=5e-3)


@pytest.mark.parametrize("options", [{"threshold": 15}, STEADY])
def test_each_frame_is_the_mfcc_of_its_window(speech, options):
    analysis = VariableScale(dither=0, min_window=35, normalize_c0=False, **options)
    features, (starts, lengths) = analysis.compute(speech), analysis.windows(speech)
    assert len(set(lengths)) > 5
    for frame in range(2, len(starts) - 6):
        length, start = lengths[frame], starts[frame]
        peer = Mfcc(dither=0, frame_length=length / 16, window_type="hamming", use_energy=False)
        expected = peer.compute(speech[start : start + length])[0]
        np.testing.assert_allclose(features[frame], expected, atol=5e-3)


def test_minimum_cross_entropy_is_the_geometric_mean(speech):
    kind = MinCrossEntropy(dither=0, preemphasis_coefficient=0)
    parts = [speech[4100 - size // 2 :][:size] for size in (320, 480, 640, 800)]
    spectra = [abs(np.fft.rfft((x - x.mean()) * np.hamming(len(x)), 1024)) ** 2 for x in parts]
    expected = kind.cepstra(np.prod(spectra, axis=0)[None] ** 0.25)[0]
    np.testing.assert_allclose(kind.compute(speech)[20], expected, atol=5e-3)


def test_c0_does_not_follow_the_window():
    noise = np.random.default_rng(0).normal(0, 1000, 32000).astype(np.float32)

    def growth(**options):
        short, long = (VariableScale(threshold=t, **options).compute(noise) for t in (-1e9, 1e9))
        return (long - short)[:, 0].mean()

    assert growth(normalize_c0=False) > 5 and abs(growth()) < 0.5


@pytest.mark.parametrize("kind", [*CLASSES, partial(VariableScale, **STEADY)])
@pytest.mark.parametrize("count", [1, 7, 399, 110_000])
def test_silence_and_short_audio_are_finite(kind, count):
    for samples in (np.zeros(count), np.ones(count), np.r_[1.0, np.zeros(count - 1)]):
        features = kind(dither=0)(samples, 16000)
        assert len(features) == max(1, int(count / 200 + 0.5)) and np.isfinite(features).all()
    with pytest.raises(KjuicerError, match="less than a frame"):
        kind()(np.zeros(0), 16000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variable-scale --min-window=70", "must not exceed"),
        ("variable-scale --window-step=0.001", "less than a sample"),
        ("variable-scale --right-window=0.5", "more samples than --lp-order"),
        ("variable-scale --num-ceps=30", "at most --num-mel-bins"),
        ("min-cross-entropy --windows=20;30", "like 20,50"),
        ("mfcc-concatenated --windows=0.02", "too short"),
    ],
)
def test_bad_options(text, message):
    with pytest.raises(KjuicerError, match=message):
        unpack_extractor(text)


@pytest.mark.parametrize("kind", CLASSES)
def test_as_lhotse_extractors(kind, recording, tmp_path):
    adapter = next(a for a in vars(adapters).values() if getattr(a, "config_type", 0) is kind)
    adapter(dither=0).to_yaml(tmp_path / "e.yaml")
    extractor = lhotse.FeatureExtractor.from_yaml(tmp_path / "e.yaml")
    expected = type(default_extractor(kind.kind))(dither=0)(recording.load_audio()[0], 16000)
    np.testing.assert_array_equal(recording.to_cut().compute_features(extractor), expected)
    assert extractor.frame_shift == 0.0125
