import lhotse
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from lhotse.features.kaldi.layers import Wav2LogFilterBank

from kjuicer.errors import KjuicerError
from kjuicer.features.kinds import unpack_extractor
from kjuicer.features.lhotse_extractors import (
    FbankExtractor,
    MfccExtractor,
    MfccPitchExtractor,
    PlpExtractor,
)
from kjuicer.features.mel import Fbank, Mfcc
from kjuicer.features.resample import resample

NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, 16000).astype(np.float32)


@pytest.mark.filterwarnings("ignore:.*snip_edges")
@pytest.mark.parametrize("window", ["povey", "hamming", "rectangular"])
@pytest.mark.parametrize("snip", [True, False])
def test_options_agree_with_lhotses_own_filterbanks(window, snip):
    shared = {"window_type": window, "snip_edges": snip, "dither": 0, "low_freq": 60}
    shared |= {"high_freq": -200, "remove_dc_offset": False}
    ours = Fbank(num_mel_bins=30, frame_length=20, preemphasis_coefficient=0.9, **shared)
    theirs = Wav2LogFilterBank(num_filters=30, frame_length=0.02, preemph_coeff=0.9, **shared)
    expected = theirs(torch.from_numpy(NOISE[None] * 32768))[0]
    np.testing.assert_allclose(ours(NOISE, 16000), expected, atol=0.01)


def test_dither_is_repeatable_and_as_loud_as_kaldis():
    silence = np.zeros(16000)
    features = Mfcc()(silence, 16000)
    np.testing.assert_array_equal(features, Mfcc()(silence, 16000))
    assert features[:, 0].mean() == pytest.approx(np.log(400), abs=0.05)  # 400 samples of power 1.


@given(
    rate=st.sampled_from([100, 8000, 22050, 44100]),
    length=st.sampled_from([0.1, 1, 5, 25, 25.1]),
    bins=st.sampled_from([3, 23, 80, 128]),
    low=st.sampled_from([0, 20, 3999]),
    high=st.sampled_from([0, -400, 4000, -1e9]),
    power=st.booleans(),
    snip=st.booleans(),
    count=st.sampled_from([0, 1, 90, 3000]),
)
def test_any_options_work_or_are_refused(rate, length, bins, low, high, power, snip, count):
    options = {"sample_frequency": rate, "frame_length": length, "num_mel_bins": bins}
    options |= {"low_freq": low, "high_freq": high}
    try:
        extractor = Fbank(**options, round_to_power_of_two=power, snip_edges=snip)
        assert unpack_extractor(extractor.packed()) == extractor
        features = extractor(NOISE[:count], rate)
    except KjuicerError:
        return
    assert features.shape[1] == bins and np.isfinite(features).all()


@pytest.mark.parametrize(
    ("rate", "new_rate"), [(8000, 16000), (44100, 16000), (48000, 8000), (16001, 16000)]
)
def test_resampling_keeps_low_tones_and_removes_high_ones(rate, new_rate):
    def tone(frequency, rate):
        return np.sin(2 * np.pi * frequency * np.arange(rate // 4) / rate).astype(np.float32)

    result = resample(tone(1000, rate), rate, new_rate)
    np.testing.assert_allclose(result[20:-20], tone(1000, new_rate)[20:-20], atol=0.005)
    if rate > 2 * new_rate:
        assert abs(resample(tone(0.9 * new_rate, rate), rate, new_rate)[20:-20]).max() < 0.01


@pytest.mark.parametrize(
    ("cls", "dim"),
    [(MfccExtractor, 13), (FbankExtractor, 30), (PlpExtractor, 13), (MfccPitchExtractor, 16)],
)
def test_lhotse_extractors(tmp_path, cls, dim):
    cls(num_mel_bins=30).to_yaml(tmp_path / "saved.yaml")
    extractor = lhotse.FeatureExtractor.from_yaml(tmp_path / "saved.yaml")
    features = extractor.extract(torch.from_numpy(NOISE[None]), 16000)
    assert features.shape == (100, dim) and extractor.feature_dim(16000) == dim
    np.testing.assert_array_equal(features[:98], cls.config_type(num_mel_bins=30)(NOISE, 16000))


def test_lhotse_takes_both_of_kaldis_conf_files(tmp_path):
    (tmp_path / "mfcc").write_text("--num-ceps=10")
    (tmp_path / "pitch").write_text("--add-raw-log-pitch=true")
    assert MfccPitchExtractor(tmp_path / "mfcc", tmp_path / "pitch").feature_dim(16000) == 14


def test_lhotse_batches_of_tensors():
    extractor = MfccExtractor()
    waves = torch.from_numpy(NOISE.reshape(2, -1)).requires_grad_()
    stacked = extractor.extract_batch(waves, 16000)
    assert stacked.requires_grad
    torch.testing.assert_close(
        stacked, extractor.extract_batch(waves.detach(), 16000), atol=2e-3, rtol=0
    )
    _, short = extractor.extract_batch(waves, 16000, lengths=torch.tensor([8000, 3000]))
    np.testing.assert_allclose(
        short.detach(), extractor.extract(NOISE[8000:11000], 16000), atol=2e-3
    )
    assert extractor.extract_batch(waves.detach().to("meta"), 16000).shape == (2, 50, 13)


def test_filterbanks_mix_as_powers_do():
    extractor = FbankExtractor(dither=0)
    once, twice = (extractor.extract(gain * NOISE, 16000) for gain in (1, 2))
    np.testing.assert_allclose(extractor.mix(once, once, 3), twice, atol=1e-4)
    np.testing.assert_allclose(extractor.scale(once, 4), twice, atol=1e-4)
    assert extractor.compute_energy(twice) / extractor.compute_energy(once) == pytest.approx(4)
