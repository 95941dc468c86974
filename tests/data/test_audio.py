import io
import os
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kjuicer.data.audio import AudioReader
from kjuicer.errors import KjuicerError, UtteranceError

SAMPLES = np.random.default_rng(0).integers(-30000, 30000, 8000).astype(np.float32) / 32768


def encoded(samples=SAMPLES, format="WAV", subtype="PCM_16"):
    stream = io.BytesIO()
    soundfile.write(stream, samples, 8000, subtype, format=format)
    return stream.getvalue()


def sphere(byte_format, dtype):
    header = "NIST_1A\n   1024\nchannel_count -i 1\nsample_count -i 8000\nsample_rate -i 8000\n"
    header += f"sample_n_bytes -i 2\nsample_byte_format -s2 {byte_format}\nend_head\n"
    return header.encode().ljust(1024) + (SAMPLES * 32768).astype(dtype).tobytes()


def unsized(riff, data):
    wav = encoded()
    return b"RIFF" + struct.pack("<I", riff) + wav[8:40] + struct.pack("<I", data) + wav[44:]


def flac_from_a_pipe():
    flac = bytearray(encoded(format="FLAC"))
    flac[22:26] = bytes(4)  # The number of samples in STREAMINFO.
    return bytes(flac)


FORMS = {
    "16-bit": encoded(),
    "24-bit": encoded(subtype="PCM_24"),
    "float": encoded(subtype="FLOAT"),
    "extensible": encoded(format="WAVEX", subtype="PCM_32"),
    "flac": encoded(format="FLAC"),
    "flac-unsized": flac_from_a_pipe(),
    "stereo": encoded(np.column_stack([SAMPLES, -SAMPLES])),
    "sphere-little": sphere("01", "<i2"),
    "sphere-big": sphere("10", ">i2"),
    "size-0": unsized(0, 0),
    "size-36": unsized(36, 0),
    "size-ffmpeg": unsized(0xFFFFFFFF, 0xFFFFFFFF),
    "size-sox": unsized(0x7FFFF024, 0x7FFFF000),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(tmp_path, form):
    file = tmp_path / "my audio.dat"
    file.write_bytes(FORMS[form])
    for source in (file, str(file), f"cat '{file}' |"):
        reader = AudioReader()
        assert (reader.info(source).rate, reader.info(source).num_samples) == (8000, 8000)
        np.testing.assert_array_equal(reader.read(source).samples, SAMPLES)
        np.testing.assert_array_equal(reader.read(source, 0.25, 0.5).samples, SAMPLES[2000:4000])
        np.testing.assert_array_equal(reader.read(source, 0.5, 1.004).samples, SAMPLES[4000:])


def test_channels():
    np.testing.assert_array_equal(AudioReader().read(FORMS["stereo"], channel=1).samples, -SAMPLES)
    with pytest.raises(UtteranceError, match="no channel 2"):
        AudioReader().read(FORMS["stereo"], channel=2)


@pytest.mark.parametrize("span", [(0.5, 1.6), (1.1, None)])
def test_a_segment_far_past_the_end_is_refused(span):
    with pytest.raises(UtteranceError, match="outside its recording, which lasts 1 s"):
        AudioReader().read(FORMS["16-bit"], *span)


def test_a_pipe_runs_once_for_its_segments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.wav").write_bytes(encoded())
    reader = AudioReader()
    for start in (0, 0.5):
        reader.read("echo >>runs; cat a.wav |", start, start + 0.5)
    assert (tmp_path / "runs").read_text() == "\n"


def test_pipes_can_be_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    with pytest.raises(KjuicerError, match="pipes are off") as caught:
        AudioReader().read(f"touch {tmp_path}/ran |")
    assert not isinstance(caught.value, UtteranceError) and not (tmp_path / "ran").exists()


def test_other_formats_go_through_ffmpeg(tmp_path, monkeypatch):
    (tmp_path / "a b.m4a").write_bytes(b"not for libsndfile")
    (tmp_path / "out.wav").write_bytes(FORMS["size-ffmpeg"])
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UtteranceError, match=r"a b\.m4a.*ffmpeg"):
        AudioReader().read(tmp_path / "a b.m4a")
    (tmp_path / "ffmpeg").write_text(f'#!/bin/sh\n[ -f "${{3#file:}}" ] && cat {tmp_path}/out.wav')
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{path}")
    np.testing.assert_array_equal(AudioReader().read(tmp_path / "a b.m4a").samples, SAMPLES)


@given(st.sampled_from(sorted(FORMS)), st.integers(0, 60), st.binary(max_size=4), st.booleans())
def test_damage_gives_samples_or_a_clear_error(form, place, noise, cut):
    data = FORMS[form][:place] + noise + (b"" if cut else FORMS[form][place + len(noise) :])
    try:
        audio = AudioReader().read(data)
    except UtteranceError:
        return
    assert len(audio.samples) <= 8 * len(data) and np.isfinite(audio.samples).all()
