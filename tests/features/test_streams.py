import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest

from kjuicer import KjuicerError, _core
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import KINDS, default_extractor
from kjuicer.features.mel import Fbank, Mfcc
from kjuicer.features.noise import noise
from kjuicer.features.plp import Plp
from kjuicer.features.resample import Resampler, resample
from kjuicer.interop.htk.features import HtkFeatures
from tests.features.signals import in_pieces, voice

SPEECH = voice(1.5)[0]


@dataclass(frozen=True, kw_only=True)
class OnlyCompute(Extractor):
    def compute(self, samples):
        return Mfcc(dither=0, snip_edges=False).compute(samples)


@pytest.mark.parametrize(
    "extractor",
    [
        Mfcc(),
        Mfcc(snip_edges=False),
        Mfcc(round_to_power_of_two=False),
        Fbank(frame_length=8, frame_shift=30, snip_edges=False, num_mel_bins=10),
        Fbank(frame_length=8, frame_shift=30, num_mel_bins=10, use_energy=True),
        Plp(),
        OnlyCompute(),
    ],
)
@pytest.mark.parametrize("rate", [16000, 8000, 44100])
def test_pieces_give_the_whole_files_features_bit_for_bit(extractor, rate):
    extractor = replace(extractor, allow_downsample=True, allow_upsample=True)
    for seed, length in enumerate([len(SPEECH), 1234]):
        streamed = in_pieces(extractor.stream(rate), SPEECH[:length], seed)
        np.testing.assert_array_equal(streamed, extractor(SPEECH[:length], rate))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_streams(kind):
    extractor = default_extractor(kind)
    one, other = (in_pieces(extractor.stream(16000), SPEECH, seed) for seed in range(2))
    np.testing.assert_array_equal(one, other)
    whole = extractor(SPEECH, 16000)
    assert one.shape == whole.shape and one.dtype == np.float32
    if "pitch" not in kind:  # Its stream is the online form, which test_pitch.py checks.
        np.testing.assert_allclose(one, whole, rtol=0, atol=1e-5 if kind == "htk" else 0)
    stream = extractor.stream(16000)
    assert stream.accept([]).shape == stream.finish().shape == (0, extractor.dim)
    with pytest.raises(KjuicerError, match="is finished"):
        stream.accept(SPEECH)


def test_all_instruction_sets_give_the_same_bits(simd):
    extractor = Mfcc(allow_downsample=True)
    features = extractor(SPEECH, 22050)
    _core.use_simd(_core.Simd.plain)
    np.testing.assert_array_equal(extractor(SPEECH, 22050), features)


def test_htks_stream_normalizes_by_the_audio_so_far():
    plain = HtkFeatures(target_kind="PLP_E_D_N_A_T", dither=1, normalize_energy=False)
    streamed = in_pieces(plain.stream(16000), SPEECH, 0)
    np.testing.assert_allclose(streamed, plain(SPEECH, 16000), atol=1e-5)
    normalized = HtkFeatures(target_kind="MFCC_E_D_Z")
    streamed, whole = in_pieces(normalized.stream(16000), SPEECH, 0), normalized(SPEECH, 16000)
    np.testing.assert_allclose(streamed[-5:], whole[-5:], atol=1e-4)
    assert abs(streamed[:5] - whole[:5]).max() > 0.1


def test_each_frame_is_computed_once_and_as_soon_as_it_can_be(monkeypatch):
    computed, frames_at = [], Mfcc.frames_at

    def counting(self, signal, starts):
        computed.append(len(starts))
        return frames_at(self, signal, starts)

    monkeypatch.setattr(Mfcc, "frames_at", counting)
    stream = Mfcc().stream(16000)
    assert [len(stream.accept(SPEECH[:size])) for size in (399, 1, 159, 321)] == [0, 1, 0, 3]
    assert computed == [1, 3]


@pytest.mark.parametrize("kind", ["mfcc", "htk", "mfcc-pitch"])
def test_memory_does_not_grow(kind):
    stream = replace(default_extractor(kind), allow_downsample=True).stream(22050)
    tracemalloc.start()
    held = []
    for _ in range(30):
        stream.accept(SPEECH)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[20:]) < max(held[10:20]) + 30_000


@pytest.mark.parametrize(("rate", "new_rate"), [(8000, 16000), (44100, 16000), (16001, 16000)])
def test_resampling_is_the_sum_that_defines_it(rate, new_rate):
    samples, cutoff = SPEECH[:700], 0.99 * min(rate, new_rate) / 2
    times = np.arange(np.ceil(700 * new_rate / rate))[:, None] / new_rate - np.arange(700) / rate
    window = (1 + np.cos(2 * np.pi * cutoff / 6 * times)) / 2 * (abs(times) < 3 / cutoff)
    expected = 2 * cutoff / rate * (np.sinc(2 * cutoff * times) * window) @ samples
    result = resample(samples, rate, new_rate)
    np.testing.assert_allclose(result, expected, atol=1e-6)
    stream = Resampler(rate, new_rate)
    parts = [stream.accept(sample) for sample in samples[:, None]]
    np.testing.assert_array_equal(np.concatenate([*parts, stream.finish()]), result)


def test_noise_is_one_sequence_wherever_it_is_cut():
    long = noise(0, 600_000)
    for first in (5, 262_100, 524_000):
        np.testing.assert_array_equal(noise(first, 1000), long[first : first + 1000])
