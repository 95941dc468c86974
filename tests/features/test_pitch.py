from dataclasses import replace

import numpy as np
import pytest
import torch

from kjuicer import KjuicerError, UtteranceError, _core
from kjuicer.features import pitch_tracker
from kjuicer.features.kinds import (
    read_extractor,
    record_extractor,
    recorded_extractor,
    unpack_extractor,
)
from kjuicer.features.mel import Fbank, Mfcc
from kjuicer.features.pitch import Pitch, RawPitch
from kjuicer.features.pitch_processing import ProcessingOptions, process_pitch
from kjuicer.features.plp import Plp
from kjuicer.features.with_pitch import MfccPitch, append_pitch
from tests.features.signals import in_pieces, voice

SPEECH, TRUTH = voice(2)
ONLINE = {"frames_per_chunk": 10, "simulate_first_pass_online": True}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"snip_edges": False, "preemphasis_coefficient": 0.5},
        {"frames_per_chunk": 7, "recompute_frame": 50, "snip_edges": False},
        {"nccf_ballast_online": True, "resample_frequency": 2600, "min_f0": 80, "max_f0": 300},
        ONLINE | {"max_frames_latency": 20},
    ],
)
def test_the_pitch_of_a_glide_is_found(options):
    extractor = RawPitch(**options)
    track = extractor(SPEECH, 16000)
    assert len(track) == (198 if extractor.snip_edges else 200)
    centres = 160 * np.arange(len(track)) + (250 if extractor.snip_edges else -30)
    assert np.mean(abs(track[:, 1] / TRUTH[centres] - 1) < 0.02) > 0.9
    assert np.median(track[:, 0]) > 0.95


@pytest.mark.parametrize("jump_cost", [0, 1e-4, 0.01, 5])
def test_the_search_equals_trying_all_pairs(jump_cost):
    costs = np.random.default_rng(0).uniform(size=(30, 50)).astype(np.float32)
    predecessors, ours = _core.advance_pitch_paths(costs, jump_cost, np.zeros(50, np.float32))
    forward, jumps = np.zeros(50), jump_cost * (np.arange(50) - np.arange(50)[:, None]) ** 2
    for row, chosen in zip(costs, predecessors.reshape(30, 50), strict=True):
        best = (forward + jumps).min(axis=1)
        np.testing.assert_allclose((forward + jumps)[np.arange(50), chosen], best, atol=1e-5)
        forward = best + row
    np.testing.assert_allclose(ours, forward - forward.min(), atol=1e-4)


def test_settling_old_frames_changes_nothing(monkeypatch):
    extractor, speech = RawPitch(frames_per_chunk=10, recompute_frame=20), voice(5)[0]
    expected = extractor(speech, 16000)
    monkeypatch.setattr(pitch_tracker, "_HORIZON", 100)
    np.testing.assert_array_equal(extractor(speech, 16000), expected)


def test_online_ballast_does_not_depend_on_the_chunks():
    whole = RawPitch(nccf_ballast_online=True)
    chunked = replace(whole, frames_per_chunk=3)
    np.testing.assert_allclose(chunked(SPEECH, 16000), whole(SPEECH, 16000), atol=1e-4)


@pytest.mark.parametrize("kind", [RawPitch, Pitch, MfccPitch])
@pytest.mark.parametrize("length", [32000, 20001, 700])
def test_a_stream_is_the_online_form(kind, length):
    extractor = kind(recompute_frame=60, max_frames_latency=5)
    expected = replace(extractor, **ONLINE)(SPEECH[:length], 16000)
    for seed in range(2):
        streamed = in_pieces(extractor.stream(16000), SPEECH[:length], seed)
        np.testing.assert_array_equal(streamed, expected)


@pytest.mark.parametrize("kind", [RawPitch(), Pitch(delay=3, normalization_left_context=20)])
def test_with_enough_latency_the_first_pass_is_final(kind):
    final = replace(kind, frames_per_chunk=10, recompute_frame=0, max_frames_latency=300)
    np.testing.assert_allclose(
        replace(final, **ONLINE)(SPEECH, 16000), final(SPEECH, 16000), atol=1e-5
    )


def test_processing_by_hand():
    track = np.column_stack([np.full(6, 0.5), 100 * np.exp(0.1 * np.arange(6))])
    options = ProcessingOptions(
        add_raw_log_pitch=True,
        pov_offset=1,
        normalization_left_context=2,
        normalization_right_context=0,
        delta_window=1,
        delta_pitch_noise_stddev=0,
        delay=1,
    )
    voicing, normalized, delta, raw = process_pitch(track, options).T
    np.testing.assert_allclose(voicing, 2 * (0.5001**0.15 - 1) + 1, atol=1e-6)
    np.testing.assert_allclose(normalized, [0, 0, 0.1, 0.2, 0.2, 0.2, 0.2], atol=1e-6)
    np.testing.assert_allclose(delta, [0.5, 0.5, 1, 1, 1, 1, 0.5], atol=1e-6)
    np.testing.assert_allclose(np.exp(raw[1:]), track[:, 1], rtol=1e-5)
    noisy = process_pitch(np.full((2000, 2), 0.5), ProcessingOptions())[:, 2]
    assert noisy.std() == pytest.approx(10 * 0.005, rel=0.1)


def test_any_options_work_or_are_refused():
    rng, worked = np.random.default_rng(0), 0
    choices = {
        "frame_length": [0.1, 3, 25, 80],
        "frame_shift": [0.3, 10, 10, 200],
        "min_f0": [20, 50, 390],
        "max_f0": [100, 400, 3000],
        "resample_frequency": [1000, 2600, 4000, 20000],
        "delta_pitch": [0.005, 1],
        "penalty_factor": [0, 0.1],
        "nccf_ballast": [0, 7000],
        "nccf_ballast_online": [False, True],
        "snip_edges": [False, True],
        "recompute_frame": [0, 1, 500],
        "frames_per_chunk": [0, 1, 10],
        "normalization_right_context": [0, 2**62],
        "delay": [0, 4],
    }
    for _ in range(90):
        options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        samples = SPEECH[: rng.choice([1, 500, 3000])] * rng.choice([0, 1])
        try:
            extractor = Pitch(**options)
            features = extractor(samples, 16000)
        except KjuicerError:
            continue
        assert np.isfinite(features).all()
        assert in_pieces(extractor.stream(16000), samples, 0).shape == features.shape
        worked += 1
    assert worked > 10


@pytest.mark.parametrize("base", [Mfcc(frame_length=20), Fbank(vtln_warp=0.9), Plp(num_ceps=9)])
def test_appending_and_recording(tmp_path, base):
    (tmp_path / "one").write_text("--min-f0=60\n--snip-edges=false\n")
    (tmp_path / "two").write_text("--add-raw-log-pitch=true\n")
    both = append_pitch(base, tmp_path / "one", tmp_path / "two")
    pitch = Pitch(min_f0=60, snip_edges=False, add_raw_log_pitch=True)(SPEECH, 16000)
    own = base(SPEECH, 16000)
    expected = np.hstack([own, pitch[: len(own)]])
    np.testing.assert_array_equal(both(SPEECH, 16000), expected)
    np.testing.assert_allclose(
        both.batch([torch.from_numpy(SPEECH)], 16000)[0], expected, atol=2e-3
    )
    record_extractor(both, tmp_path)
    assert recorded_extractor(tmp_path) == unpack_extractor(both.packed()) == both
    with pytest.raises(UtteranceError, match="more than 0 apart"):
        replace(both, paste_length_tolerance=0)(SPEECH, 16000)


@pytest.mark.parametrize("name", ["pitch.conf", "online_pitch.conf"])
def test_the_two_files_that_kaldis_scripts_record(tmp_path, monkeypatch, name):
    (conf := tmp_path / "conf").mkdir()
    (conf / "mfcc.conf").write_text("--sample-frequency=8000\n")
    (conf / name).write_text("--sample-frequency=8000\n--max-f0=350\n")
    assert recorded_extractor(tmp_path) == MfccPitch(sample_frequency=8000, max_f0=350)
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        assert recorded_extractor(tmp_path) == Mfcc(sample_frequency=8000)
    (conf / name).write_text("--sample-frequency=16000\n")
    with pytest.raises(KjuicerError, match="is 16000, but for the mfcc features it is 8000"):
        recorded_extractor(tmp_path)
    record_extractor(Fbank(), tmp_path)
    assert recorded_extractor(tmp_path) == Fbank()


def test_a_files_name_tells_its_kind(tmp_path):
    kinds = {"mfcc_hires_nopitch": "mfcc", "mfcc_pitch": "mfcc", "mfcc-pitch": "mfcc-pitch"}
    for name, kind in (kinds | {"plp_8k": "plp", "online_pitch": "pitch"}).items():
        (path := tmp_path / f"{name}.conf").touch()
        assert read_extractor(path).kind == kind
    path.write_text("--subtract-mean=true\n")
    with pytest.raises(KjuicerError, match=r"make-features obeys .*subtract.mean"):
        read_extractor(path)
