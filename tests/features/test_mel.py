from dataclasses import replace

import kaldi_native_fbank as knf
import numpy as np
import pytest
import torch

from kjuicer import KjuicerError, UtteranceError
from kjuicer.features.mel import Fbank, Mfcc, hertz
from kjuicer.features.plp import Plp
from tests.features.signals import voice

SPEECH = voice(0.5)[0]
FRAME_NAMES = {
    "sample_frequency": "samp_freq",
    "preemphasis_coefficient": "preemph_coeff",
    "frame_shift": "frame_shift_ms",
    "frame_length": "frame_length_ms",
    "num_mel_bins": "num_bins",
}


def random_extractor(seed):
    rng = np.random.default_rng(seed)
    kind = (Mfcc, Fbank)[seed % 2]
    choices = {
        "sample_frequency": [8000, 16000],
        "frame_length": [16, 25, 40],
        "frame_shift": [5, 10, 30],
        "preemphasis_coefficient": [0, 0.97],
        "window_type": ["povey", "hamming", "hanning", "rectangular", "sine", "blackman"],
        "num_mel_bins": [15, 23],
        "low_freq": [20, 125],
        "high_freq": [0, -400, 3300],
        "energy_floor": [0, 1e9],
    }
    flags = ["remove_dc_offset", "round_to_power_of_two", "snip_edges", "raw_energy"]
    flags += ["use_energy", "htk_compat"]
    if kind is Mfcc:
        choices |= {"num_ceps": [1, 13, 15], "cepstral_lifter": [0, 22]}
    else:
        flags += ["use_log_fbank", "use_power"]
    choices |= {name: [False, True] for name in flags}
    options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    return kind, options | {"dither": 0}


def peer_features(kind, options, samples):
    settings = knf.MfccOptions() if kind is Mfcc else knf.FbankOptions()
    for name, value in options.items():
        name = FRAME_NAMES.get(name, name)
        groups = (settings, settings.frame_opts, settings.mel_opts)
        setattr(next(group for group in groups if hasattr(group, name)), name, value)
    computer = (knf.OnlineMfcc if kind is Mfcc else knf.OnlineFbank)(settings)
    computer.accept_waveform(options["sample_frequency"], (samples * 32768).tolist())
    computer.input_finished()
    return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])


@pytest.mark.parametrize("seed", range(60))
def test_random_options_agree_with_kaldi_native_fbank(seed):
    kind, options = random_extractor(seed)
    ours = kind(**options)(SPEECH, options["sample_frequency"])
    np.testing.assert_allclose(ours, peer_features(kind, options, SPEECH), rtol=1e-3, atol=2e-3)


def test_audio_shorter_than_a_window_is_reflected_again_and_again():
    options = {"sample_frequency": 16000, "dither": 0, "snip_edges": False}
    expected = peer_features(Mfcc, options, SPEECH[:90])
    np.testing.assert_allclose(Mfcc(**options)(SPEECH[:90], 16000), expected, atol=2e-3)


@pytest.mark.parametrize("warp", [0.8, 0.97, 1.2])
def test_warped_filters_are_those_of_kaldi_native_fbank(warp):
    mel = knf.MelBanksOptions()
    mel.num_bins, mel.high_freq, mel.vtln_low, mel.vtln_high = 23, -200, 150, -700
    theirs = knf.MelBanks(mel, knf.FrameExtractionOptions(), warp).get_matrix()
    ours = Fbank(vtln_warp=warp, high_freq=-200, vtln_low=150, vtln_high=-700).filters()
    np.testing.assert_allclose(ours.T, np.array(theirs)[:, :256], atol=1e-4)


def test_a_warp_moves_a_tone_to_the_filter_of_its_multiple():
    extractor = Fbank(num_mel_bins=60, vtln_warp=0.85)
    centres = hertz(replace(extractor, vtln_warp=1).filter_edges()[1:-1])
    tone = np.sin(2 * np.pi * centres[30] / 0.85 * np.arange(800) / 16000)
    assert extractor(tone, 16000)[0].argmax() == 30
    with pytest.raises(KjuicerError, match="vtln_low and vtln_high"):
        Mfcc(vtln_warp=0.9, low_freq=125)


def test_plp_is_the_cepstrum_of_the_solved_all_pole_model():
    options = {"dither": 0, "num_mel_bins": 18, "vtln_warp": 1.1}
    bands = Fbank(**options, use_log_fbank=False)(SPEECH, 16000)[7].astype(float)
    squares = hertz(Fbank(**options).filter_edges()[1:-1]) ** 2
    weights = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
    lags = np.fft.irfft(np.pad((bands * weights) ** 0.3, 1, "edge"))[:11]
    predictor = np.linalg.solve(lags[abs(np.arange(10) - np.arange(10)[:, None])], lags[1:])
    cepstra = 2 * np.fft.irfft(-np.log(abs(np.fft.rfft([1, *-predictor], 4096))))
    expected = 3 * np.array([*cepstra[1:9], np.log(lags[0] - predictor @ lags[1:])])
    options |= {"lpc_order": 10, "num_ceps": 9, "compress_factor": 0.3, "cepstral_scale": 3}
    plp = Plp(**options, cepstral_lifter=0, use_energy=False, htk_compat=True)
    np.testing.assert_allclose(plp(SPEECH, 16000)[7], expected, atol=1e-3)
    assert np.isfinite(plp(np.zeros(800), 16000)).all()


@pytest.mark.parametrize(
    ("extractor", "rate"),
    [
        (Mfcc(), 16000),
        (Mfcc(snip_edges=False, allow_downsample=True), 22050),
        (Fbank(use_energy=True, raw_energy=False, use_power=False, vtln_warp=0.9), 16000),
        (Plp(), 16000),
    ],
)
def test_tensors_give_the_same_on_any_device(extractor, rate):
    signals = [torch.from_numpy(SPEECH[:size]).requires_grad_() for size in (8000, 777, 3001)]
    results = extractor.batch(signals, rate)
    for signal, result in zip(signals, results, strict=True):
        np.testing.assert_allclose(result.detach(), extractor(signal.detach(), rate), atol=2e-3)
    results[1].sum().backward()
    assert signals[1].grad.abs().sum() > 0 and signals[1].grad.isfinite().all()
    with pytest.raises(UtteranceError, match="less than a frame"):
        extractor.batch([signals[0][:10]], rate)
    (elsewhere,) = extractor.batch([signals[0].detach().to("meta")], rate)
    assert elsewhere.device.type == "meta" and elsewhere.shape == results[0].shape


@pytest.mark.parametrize("name", ["blackman_coeff", "cepstral_lifter", "vtln_warp"])
def test_values_that_would_give_nan_are_refused(name):
    with pytest.raises(KjuicerError, match=name.replace("_", ".")):
        Mfcc(**{name: np.inf})
