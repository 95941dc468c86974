"""Videos, channels, folders and subtitles, with a model whose words have known times."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kjuicer
from kjuicer import Word
from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.data.gaps import Gaps
from kjuicer.io.subtitles import SubtitleOptions, cues
from kjuicer.io.words import Attached
from tests.conftest import require
from tests.tiny.kinds import say_in_letters, write_huggingface

RATE = 16000
PICTURE = ["-f", "lavfi", "-i", "testsrc=s=160x120:r=10:d=6"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    write_huggingface(folder := tmp_path_factory.mktemp("model"))
    return folder


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ffmpeg():
    require(shutil.which("ffmpeg"), "ffmpeg is not on PATH")
    return lambda *arguments: subprocess.run(["ffmpeg", "-v", "error", *arguments], check=True)


def write(name, *texts):
    """A channel for each text. Without one, a channel has faint noise and no words."""
    channels = [say_in_letters(text) for text in texts]
    size = max(map(len, channels))
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(name, np.column_stack([np.resize(x, size) for x in channels]), RATE)


def sounding(source):
    """The seconds at which sound starts and ends."""
    blocks = list(audio_blocks(source))
    loud = np.flatnonzero(np.abs(np.concatenate([x.samples for x in blocks])) > 0.1)
    return loud[0] / blocks[0].rate, loud[-1] / blocks[0].rate


def test_times_follow_the_containers_clock(ffmpeg):
    soundfile.write("tone.wav", 0.5 * np.sin(np.arange(2 * RATE) / 4), RATE)
    for name, codec in [("a.mkv", "flac"), ("a.mp4", "aac"), ("a.ts", "mp2")]:
        ffmpeg(*PICTURE, "-itsoffset", "3", "-i", "tone.wav", "-c:v", "mpeg4", "-c:a", codec, name)
        assert sounding(Path(name)) == pytest.approx((3, 5), abs=0.1)
        assert sounding(f"cat {name} |") == pytest.approx((3, 5), abs=0.1)
    for gap, end in [(3, 5), (10**6, 2)]:
        ffmpeg(
            "-y",
            "-i",
            "tone.wav",
            "-af",
            f"asetpts='PTS+gte(T,1)*{gap}/TB'",
            "-c:a",
            "flac",
            "g.mka",
        )
        assert sounding(Path("g.mka")) == pytest.approx((0, end), abs=0.2)


def test_gaps_are_not_heard_but_are_counted(ffmpeg, model):
    write("a.wav", "ONE")
    ffmpeg("-itsoffset", "3", "-i", "a.wav", *PICTURE, "-c:v", "mpeg4", "-c:a", "flac", "a.mkv")
    plain, late = map(kjuicer.Recognizer(model).transcribe, ["a.wav", "a.mkv"])
    assert late.text == "ONE" and late.lattice.num_frames <= plain.lattice.num_frames
    assert late.words[0].start == pytest.approx(3 + plain.words[0].start, abs=0.02)
    samples = np.repeat(np.float32([0, 1, 0, 2, 0, 3]), [200, 100, 50, 100, 500, 100])
    for pieces in (1, 7, 40):
        gaps = Gaps()
        kept = gaps.removed(Audio(x, 1000) for x in np.array_split(samples, pieces))
        assert np.concatenate([x.samples for x in kept]).tolist() == [*samples[200:450], *[3] * 100]
        words = [Word("a", 0, 0.25), Word("b", 0.25, 0.35)]
        assert [*map(gaps.restored, words)] == [Word("a", 0.2, 0.45), Word("b", 0.95, 1.05)]


def test_tracks(ffmpeg, model, cli):
    write("0.wav", "ONE")
    write("1.wav", "TWO")
    ffmpeg("-i", "0.wav", "-i", "1.wav", "-map", "0", "-map", "1", "-c:a", "flac", "a.mka")
    assert cli("transcribe", "--track=1", model, "a.mka").out == "a TWO\n"
    assert kjuicer.Recognizer(model).transcribe("a.mka", track=0).text == "ONE"
    for name in ("a.mka", "0.wav"):
        assert "no sound track 2" in cli("transcribe", "--track=2", model, name, status=1).err


def test_channels(model, cli, monkeypatch):
    write("a.wav", "", "", "YES")
    outcome = cli("transcribe", model, "a.wav")
    assert outcome.out == "a YES\n" and "hearing channel 2; --channel" in outcome.err
    assert cli("transcribe", "--channel=1", model, "a.wav").out == "a\n"
    assert "no channel 3" in cli("transcribe", "--channel=3", model, "a.wav", status=1).err
    assert "or mix" in cli("transcribe", "--channel=left", model, "a.wav", status=1).err
    with open("a.wav") as piped:
        monkeypatch.setattr(sys, "stdin", piped)
        assert "choose one with --channel" in cli("transcribe", model, "-", status=1).err
    said = say_in_letters("YES")
    soundfile.write("b.wav", samples := np.column_stack([0 * said, said]), RATE)
    assert cli("transcribe", model, "b.wav").out == "b YES\n"
    assert cli("transcribe", "--channel=mix", model, "b.wav").out == "b YES\n"
    assert kjuicer.Recognizer(model).transcribe(samples.T, channel=1).text == "YES"


def test_a_long_file_with_speech_in_another_channel(model, cli):
    quiet = np.tile(say_in_letters(""), 130)
    soundfile.write(
        "a.wav",
        np.column_stack([quiet, np.append(say_in_letters("NO"), quiet)[: len(quiet)]]),
        RATE,
    )
    assert cli("transcribe", model, "a.wav").out == "a NO\n"


def test_a_folder_gets_a_file_for_each_recording(model, cli):
    texts = {"a.wav": "ONE", "b.wav": "TWO", "b.flac": "SIX", "sub/a.wav": "YES I DO"}
    for name, text in texts.items():
        write(f"in/{name}", text)
    Path("in/notes.txt").write_text("no audio")
    Path("in/bad.wav").write_text("no audio")
    cli("transcribe", "--format=srt", "--sentence-case=true", "--output-dir=out", model, "in")
    found = {
        str(x.relative_to("out")): x.read_text().split("\n")[2] for x in Path("out").rglob("*.*")
    }
    assert found == {
        "a.srt": "One",
        "b.wav.srt": "Two",
        "b.flac.srt": "Six",
        "sub/a.srt": "Yes I do",
    }
    assert len(cli("transcribe", model, "in/sub", "in/b.wav").out.splitlines()) == 2
    auto = ("transcribe", "--format=auto")
    assert "--output-dir" in cli(*auto, "--output=all.vtt", model, "in", status=1).err
    cli(*auto, "--output=a.vtt", model, "in/a.wav")
    cli(*auto, "--output=a.json", model, "in/a.wav")
    assert "--format auto" in cli("transcribe", "--output=a.srt", model, "in/a.wav").err
    assert Path("a.vtt").read_text().startswith("WEBVTT") and Path("a.srt").read_text() == "a ONE\n"
    assert json.loads(Path("a.json").read_text())["text"] == "ONE"


def test_cues_break_at_pauses_and_count_wide_characters():
    def texts(words, pauses=(), **options):
        starts = np.cumsum([0.2 + dict(pauses).get(i, 0) for i in range(len(words))])
        timed = [Word(word, start, start + 0.2) for word, start in zip(words, starts, strict=True)]
        return [cue.text for cue in cues(timed, SubtitleOptions(**options))]

    assert texts("ABCDEFG", line_width=5) == ["A B C\nD E F", "G"]
    assert texts("ABCDEFG", {4: 0.3}, line_width=5) == ["A B C\nD", "E F G"]
    assert texts("ABCD", {2: 0.8}, sentence_case=True) == ["A b", "C d"]
    assert texts("ABCD", cue_seconds=0.5) == ["A B", "C D"]
    assert texts([*map(Attached, "你好世界")], line_width=6, cue_lines=1) == ["你好世", "界"]
