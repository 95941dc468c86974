"""Whatever ffmpeg plays gives all its samples, from a file or as it arrives."""

import os
import shutil
import subprocess
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer.data.audio import AudioReader, audio_blocks
from kjuicer.data.audio_headers import header_is_whole
from kjuicer.errors import UtteranceError
from tests.conftest import require

RATE = 16000
# Loud and then quiet, so that a length guessed from the first frames' bit rate is far too short.
LOUDNESS = np.repeat([0.2, 0.0, 0.0, 0.01], RATE)
SIGNAL = np.random.default_rng(0).normal(0, 1, 4 * RATE) * LOUDNESS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    require(shutil.which("ffmpeg"), "needs ffmpeg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    soundfile.write("in.wav", SIGNAL, RATE)


def ffmpeg(words, source="in.wav"):
    command = ["ffmpeg", "-v", "quiet", "-y", "-i", source, *words.split()]
    return subprocess.run(command, capture_output=True, check=True).stdout


def saved(name, options=""):
    ffmpeg(f"{options} {name}")
    return Path(name).read_bytes()


def by_libsndfile(name):
    soundfile.write(name, SIGNAL, RATE)
    return Path(name).read_bytes()


def flac_that_claims(total):
    flac = by_libsndfile("a.flac")
    return flac[:22] + total.to_bytes(4, "big") + flac[26:]


def damaged_flac():
    flac = by_libsndfile("a.flac")
    return flac[:9000] + bytes(40) + flac[9040:]


CASES = {
    "mp3 with no length": (lambda: ffmpeg("-q:a 2 -f mp3 -"), 4),
    "joined mp3": (lambda: 2 * saved("a.mp3"), 8),
    "joined vorbis": (lambda: saved("a.ogg") + saved("b.ogg"), 8),
    "joined opus": (lambda: saved("a.opus") + saved("b.opus"), 8),
    "joined flac": (lambda: 2 * by_libsndfile("a.flac"), 8),
    "flac that claims too little": (lambda: flac_that_claims(RATE), 4),
    "damaged flac": (damaged_flac, 3.7),
    "adpcm from a pipe": (lambda: ffmpeg("-c:a adpcm_ima_wav -f wav -"), 4),
    "m4a": (lambda: saved("a.m4a"), 4),
    "webm from a browser": (lambda: ffmpeg("-c:a libopus -f webm -"), 4),
}


@pytest.mark.parametrize("case", CASES)
def test_all_samples_come_out(case, caplog):
    make, seconds = CASES[case]
    Path("my audio").write_bytes(make())
    reader = AudioReader()
    whole = reader.read("my audio")
    assert seconds - 0.01 <= whole.duration < seconds + 0.4
    assert np.std(whole.samples[-whole.rate // 2 :]) > 0.001
    if case != "damaged flac":
        assert reader.info("my audio").num_samples == len(whole.samples)
    np.testing.assert_array_equal(
        reader.read("my audio", 3, 3.5).samples, whole.samples[3 * whole.rate :][: whole.rate // 2]
    )
    blocks = [block.samples for block in audio_blocks("my audio")]
    np.testing.assert_array_equal(np.concatenate(blocks), whole.samples)
    live = sum(block.duration for block in audio_blocks("cat 'my audio' |"))
    if case == "joined flac" and live < whole.duration:
        assert "some audio may be missing" in caplog.text
    else:
        assert live == pytest.approx(whole.duration, abs=0.1)


def test_sound_files_need_no_ffmpeg_and_others_say_so(monkeypatch, caplog):
    for name in ("a.mp3", "a.opus", "a.flac", "a.aiff", "a.m4a"):
        saved(name)
    Path("joined.mp3").write_bytes(2 * Path("a.mp3").read_bytes())
    assert AudioReader().read("cat joined.mp3 |").duration > 8
    caplog.clear()
    monkeypatch.setenv("PATH", "")
    for name in ("a.mp3", "a.opus", "a.flac", "a.aiff"):
        assert AudioReader().read(name).duration == 4 and not caplog.text
    AudioReader().read("joined.mp3")
    assert "only 4 s are read" in caplog.text and "ffmpeg" in caplog.text
    with pytest.raises(UtteranceError, match=r"a\.m4a.*needs ffmpeg"):
        AudioReader().read("a.m4a")


def test_flac_of_any_length_is_trusted():
    for length in (1, 4095, 4096, 4097, 200 * 4096, 3000 * 4096 + 7):
        soundfile.write("a.flac", np.zeros(length, np.int16), 11025)
        assert header_is_whole(Path("a.flac").read_bytes())


def test_what_is_not_audio_is_named():
    Path("a.txt").write_text("no audio here")
    for read in (AudioReader().read, lambda source: list(audio_blocks(source))):
        for source in ("a.txt", "cat a.txt |"):
            with pytest.raises(UtteranceError, match=r"a\.txt.*damaged or not audio"):
                read(source)
        with pytest.raises(UtteranceError, match="failed with status 1"):
            read("false |")


@pytest.mark.parametrize("format", ["wav", "mp3", "ogg"])
def test_blocks_come_while_the_pipe_is_open(format):
    data, has_heard = ffmpeg(f"-page_duration 100000 -f {format} -"), threading.Event()
    os.mkfifo("microphone")
    was_heard_in_time = []

    def record():
        with open("microphone", "wb") as pipe:
            pipe.write(data)
            pipe.flush()
            was_heard_in_time.append(has_heard.wait(60))

    recorder = threading.Thread(target=record, daemon=True)
    recorder.start()
    heard, blocks = 0, audio_blocks("microphone")
    while heard < 3:
        heard += next(blocks).duration
    blocks.close()
    has_heard.set()
    recorder.join()
    assert was_heard_in_time == [True]


@pytest.mark.parametrize("source", ["long.wav", "cat long.wav |"])
def test_memory_does_not_grow_with_the_length(source):
    soundfile.write("long.wav", np.zeros(600 * RATE, np.int16), RATE)
    tracemalloc.start()
    count = sum(len(block.samples) for block in audio_blocks(source))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 600 * RATE and peak < 4e6
