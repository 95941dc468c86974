"""Cuts mean what they mean to Lhotse, and Lhotse is given none that would run something."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
import yaml

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer


def cut_of(file, key, channel=0):
    cut = lhotse.Recording.from_file(file).to_cut()
    supervision = lhotse.SupervisionSegment(key, cut.recording_id, 0, cut.duration, channel)
    return replace(cut, supervisions=[supervision])


def corpus_of(cut):
    Path("cuts.jsonl").write_text(json.dumps(cut if isinstance(cut, dict) else cut.to_dict()))
    return Corpus("cuts.jsonl")


def with_features(path, frames, storage_type="kaldiio", key="a"):
    features = lhotse.Features(
        "x", frames, 2, 0.01, 16000, 0, frames / 100, storage_type, path, key
    )
    return lhotse.MonoCut("a", 0, frames / 100, 0, features=features)


def test_a_supervision_picks_its_channel_of_a_transformed_cut(data):
    cut = cut_of("my audio/both.wav", "a", channel=1).perturb_volume(0.5, affix_id=False)
    right = soundfile.read("my audio/both.wav")[0][:, 1]
    np.testing.assert_allclose(corpus_of(cut).audio("a").samples, right / 2, atol=1e-6)


def test_a_muted_track_has_no_utterance(data):
    first, second = (cut_of("my audio/mono.flac", key) for key in "ab")
    mixed = first.mix(second, offset_other_by=1).to_dict()
    assert list(corpus_of(mixed).segments) == ["a", "b"]
    mixed["tracks"][1]["mute"] = True
    assert list(corpus_of(mixed).segments) == ["a"]


@pytest.mark.parametrize(("rows", "first"), [("", 0), ("[10:59]", 10), ("[:,0:1]", 0)])
def test_frames_are_rounded_as_in_lhotse(data, rows, first):
    matrix = np.arange(120, dtype=np.float32).reshape(60, 2)
    with table_writer("ark:feats", MATRIX) as write:
        write("a", matrix)
    span = {"offset": 0.125, "duration": 0.205, "preserve_id": True}
    theirs = with_features("feats:2", 50).truncate(**span).load_features()
    ours = corpus_of(with_features("feats:2" + rows, 50).truncate(**span)).features("a")
    np.testing.assert_array_equal(theirs, matrix[13:34])
    np.testing.assert_array_equal(ours, theirs + 2 * first)


def test_genders_that_lhotse_exported(data):
    cut = cut_of("my audio/mono.flac", "a")
    supervision = replace(cut.supervisions[0], speaker="s", gender="f", text="YES")
    lhotse.kaldi.export_to_kaldi(
        lhotse.RecordingSet([cut.recording]), lhotse.SupervisionSet([supervision]), "out"
    )
    assert Corpus("out").speaker_attribute("gender") == {"s": "f"}


def test_a_nul_in_a_text_does_not_reach_the_data_directory(data, cli):
    cut = cut_of("my audio/mono.flac", "a")
    corpus_of(replace(cut, supervisions=[replace(cut.supervisions[0], text="YES\0")]))
    cli("convert-data", "cuts.jsonl", "out")
    assert Corpus("out").text == {"a": ["YES"]}


def test_pickled_features_are_refused(data):
    cut = with_features("", 1, "memory_raw", pickle.dumps(np.zeros((1, 2), np.float32)))
    assert cut.load_features().shape == (1, 2)
    Path("cuts.yaml").write_text(yaml.safe_dump([cut.to_dict()]))
    with pytest.raises(KjuicerError, match="a pickle, which is never loaded"):
        Corpus("cuts.yaml").features("a")


def assert_refused(read):
    with pytest.raises(KjuicerError, match="pipes are off") as caught:
        read("a")
    assert not isinstance(caught.value, UtteranceError) and not Path("ran").exists()


@pytest.mark.parametrize(
    ("kind", "source"),
    [("command", "touch ran"), ("url", "pipe:touch ran"), ("file", "a; touch ran; b.sph")],
)
def test_no_source_runs_when_pipes_are_off(data, monkeypatch, kind, source):
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    cut = cut_of("my audio/mono.flac", "a").perturb_volume(0.5, affix_id=False).to_dict()
    assert len(corpus_of(cut).audio("a").samples) == 32037
    cut["recording"]["sources"][0] |= {"type": kind, "source": source}
    assert_refused(corpus_of(cut).audio)


@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize(
    ("path", "kind", "key"),
    [
        ("touch ran |", "kaldiio", "a"),
        ("feats.scp", "kaldiio", "a"),
        (".", "numpy_files", "pipe:touch ran"),
    ],
)
def test_no_stored_features_run_when_pipes_are_off(data, monkeypatch, path, kind, key, is_padded):
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    Path("feats.scp").write_text("a touch ran |\n")
    cut = with_features(path, 50, kind, key)
    assert_refused(corpus_of(cut.pad(1, preserve_id=True) if is_padded else cut).features)
