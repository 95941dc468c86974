"""The data directories that we write meet the rules of Kaldi's utils/validate_data_dir.sh.

To run that script on them too, set KALDI_UTILS to Kaldi's utils folder.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_tables import prefixed_ids, sorts_by_speaker


def rows(path):
    return {x.split()[0]: x.split()[1:] for x in path.read_text(encoding="utf-8").splitlines()}


def assert_valid(folder):
    tables = {
        file.name: rows(file)
        for file in Path(folder).iterdir()
        if file.suffix != ".ark" and file.is_file()
    }
    assert all(list(table) == sorted(table) for table in tables.values())
    pairs = [(key, speaker) for speaker, keys in tables["spk2utt"].items() for key in keys]
    assert pairs == [(key, speaker) for key, (speaker,) in tables["utt2spk"].items()]
    recordings = utterances = list(tables["utt2spk"])
    if "segments" in tables:
        assert "wav.scp" in tables
        assert all(float(end) > float(start) for _, start, end in tables["segments"].values())
        recordings = sorted({fields[0] for fields in tables["segments"].values()})
    for keys, names in [
        (utterances, "text segments feats.scp utt2dur utt2num_frames utt2lang utt2warp vad.scp"),
        (list(tables["spk2utt"]), "cmvn.scp spk2gender spk2warp"),
        (recordings, "wav.scp reco2dur reco2file_and_channel"),
    ]:
        assert all(list(tables[name]) == keys for name in names.split() if name in tables)
    assert all(value in (["m"], ["f"]) for value in tables.get("spk2gender", {}).values())
    if utils := os.environ.get("KALDI_UTILS"):
        files = {"--no-feats": "feats.scp", "--no-text": "text", "--no-wav": "wav.scp"}
        flags = [flag for flag, name in files.items() if name not in tables]
        flags.append("--non-print")  # That check refuses É where en_US.UTF-8 is not installed.
        command = ["utils/validate_data_dir.sh", *flags, Path(folder).absolute()]
        subprocess.run(command, cwd=Path(utils).parent, check=True)


def write_manifests(recordings, supervisions):
    for kind, items in (("recordings", recordings), ("supervisions", supervisions)):
        Path(f"{kind}.jsonl").write_text("".join(json.dumps(item) + "\n" for item in items))


def recording(name, file, channels=(0,), **fields):
    info = soundfile.info(file)
    item = {"id": name, "sources": [{"type": "file", "channels": list(channels), "source": file}]}
    item |= {"sampling_rate": 16000, "num_samples": info.frames, "duration": info.duration}
    return item | fields


def supervision(key, name, duration, **fields):
    return {"id": key, "recording_id": name, "start": 0, "duration": duration} | fields


@pytest.mark.parametrize("has_features", [False, True])
def test_an_awkward_directory(data, cli, has_features):
    (data / "wav.scp").write_text((data / "wav.scp").read_text() + "unused gone.wav\n")
    (data / "utt2lang").write_text("1_a en\n")
    (data / "stm").write_text("m A 1 0 0.75 YES\n")
    if has_features:
        cli("make-features", data)
    cli("convert-data", "--prefix-speakers", data, "out")
    assert_valid("out")
    assert rows(Path("out/segments"))["1-1_b"] == ["mono", "1", "2.0023125"]
    assert rows(Path("out/utt2lang.partial")) == {"1-1_a": ["en"]} and Path("out/stm").exists()
    old, new = Corpus(data), Corpus("out")
    for key, speaker in old.speaker_of.items():
        assert new.text[f"{speaker}-{key}"] == old.text[key]
        np.testing.assert_array_equal(new.audio(f"{speaker}-{key}").samples, old.audio(key).samples)
        if has_features:
            np.testing.assert_array_equal(new.features(f"{speaker}-{key}"), old.features(key))


def test_channels_transforms_and_gaps_in_a_manifest(data, cli):
    louder = {"transforms": [{"name": "Volume", "kwargs": {"factor": 2.0}}]}
    write_manifests(
        [recording("r", "my audio/both.wav", (0, 1)), recording("c", "my audio/mono.flac"),
         recording("v", "my audio/mono.flac", **louder)],
        [supervision("a", "r", 1.5, channel=0, text="NO\u00a0BREAK", gender="male"),
         supervision("b", "r", 1.5, channel=1, gender="other"),
         supervision("c", "c", 2.0023125), supervision("d", "v", 1.0)],
    )  # fmt: skip
    assert "U+00A0" in cli("convert-data", "recordings.jsonl", "out").err
    cli("make-features", "--output", "featured", "recordings.jsonl")
    for folder in ("out", "featured"):
        assert_valid(folder)
        assert Path(folder, "segments").read_text() == (
            "a r-0 0 1.5\nb r-1 0 1.5\nc c 0 2.0023125\nd d 0 1\n"
        )
        assert Corpus(folder).speaker_attribute("gender") == {"a": "m", "b": "other"}
        right = soundfile.read("my audio/both.wav")[0][:, 1]
        np.testing.assert_array_equal(Corpus(folder).audio("b").samples, right)


def test_unreadable_audio_is_left_out_and_fails(data, cli):
    louder = {"transforms": [{"name": "Volume", "kwargs": {"factor": 2.0}}]}
    recordings = [
        recording(name, f"my audio/{name}", **louder) for name in ("mono.flac", "both.wav")
    ]
    write_manifests(recordings, [supervision(x["id"][0], x["id"], 1) for x in recordings])
    Path("my audio/both.wav").unlink()
    assert "only 1 of the 2" in cli("convert-data", "recordings.jsonl", "out", status=1).err
    assert_valid("out")
    Path("my audio/mono.flac").unlink()
    assert "none of the 2" in cli("convert-data", "recordings.jsonl", "out", status=1).err
    assert list(Corpus("out").segments) == ["m"]


def test_features_without_audio(data, cli):
    cli("make-features", data)
    (data / "wav.scp").unlink()
    (data / "feats.scp").write_text("".join((data / "feats.scp").read_text().splitlines(True)[1:]))
    assert (
        "such as 13_a, lack features" in cli("convert-data", "--prefix-speakers", data, "out").err
    )
    assert_valid("out")
    assert len(rows(Path("out/segments.partial"))) == 3


def test_what_the_output_held_is_kept(data, cli):
    cli("make-features", data)
    Path("out").mkdir()
    own = {
        "text": "x MINE\n",
        "utt2note": "x mine\n",
        "cmvn.ark": "mine",
        "supervisions.jsonl": "{}",
    }
    for name, text in own.items():
        Path("out", name).write_text(text)
    for _ in range(2):
        cli("convert-data", data, "out")
        cli("convert-data", data, "out/recordings.jsonl")
    assert Path("out/cmvn.ark").read_text() == own.pop("cmvn.ark")
    assert {file.name: file.read_text() for file in Path("out/.backup").iterdir()} == own
    assert not Path("out/utt2note").exists() and Corpus("out").cmvn("13")[0, -1] == 146


def test_a_speaker_that_starts_another():
    speaker_of = {"z": "a", "c": "a-b"}
    assert sorts_by_speaker({new: speaker_of[old] for old, new in prefixed_ids(speaker_of).items()})
