import io
import os
import struct
from unittest import mock

import kaldiio
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kjuicer.data.audio import AudioReader, audio_blocks, read_wav_bytes
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.codecs import Codec
from kjuicer.io.table import read_table
from kjuicer.io.text import read_keyed

SAMPLES = np.random.default_rng(0).integers(-30000, 30000, 8000).astype(np.float32) / 32768


def encoded(samples=SAMPLES, format="WAV", subtype="PCM_16", endian="FILE"):
    stream = io.BytesIO()
    soundfile.write(stream, samples, 8000, subtype, endian, format)
    return stream.getvalue()


def sphere(byte_format, dtype):
    header = "NIST_1A\n   1024\nchannel_count -i 1\nsample_count -i 8000\nsample_rate -i 8000\n"
    header += f"sample_n_bytes -i 2\nsample_byte_format -s2 {byte_format}\nend_head\n"
    return header.encode().ljust(1024) + (SAMPLES * 32768).astype(dtype).tobytes()


def unsized(riff, data, order="<"):
    wav = encoded(endian="BIG" if order == ">" else "FILE")
    riff, data = (struct.pack(order + "I", size) for size in (riff, data))
    return wav[:4] + riff + wav[8:40] + data + wav[44:]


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
    "size-arecord": unsized(0x80000024, 0x80000000),
    "size-of-data-only": unsized(0, 16000),
    "big-endian": encoded(endian="BIG"),
    "big-endian-size-0": unsized(0, 0, ">"),
    "size-too-small": unsized(2036, 2000),
    "joined": encoded(SAMPLES[:3001])
    + b"LIST\4\0\0\0INFO"
    + encoded(SAMPLES[3001:], subtype="FLOAT"),
    "long-chunk-after": encoded() + b"id3 " + struct.pack("<I", 9000) + bytes(9000),
    "tag-and-padding-after": encoded() + b"TAG".ljust(128) + bytes(500),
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


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_blocks_without_ffmpeg(tmp_path, monkeypatch, form):
    monkeypatch.setenv("PATH", "")
    (tmp_path / "a").write_bytes(FORMS[form])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(FORMS[form]))))
    monkeypatch.setattr("kjuicer.data.wav_stream.BLOCK_BYTES", 1001)
    for source in (tmp_path / "a", "-"):
        blocks = list(audio_blocks(source))
        assert {block.rate for block in blocks} == {8000}
        np.testing.assert_array_equal(np.concatenate([x.samples for x in blocks]), SAMPLES)


@pytest.mark.parametrize("writer", [None, "soundfile_flac"])
def test_kaldiios_archives_of_audio(tmp_path, writer):
    entries = {key: (8000, (SAMPLES[n:] * 32768).astype(np.int16)) for n, key in enumerate("ab")}
    ark, scp = str(tmp_path / "ark"), str(tmp_path / "scp")
    how = {"write_function": "soundfile", "write_kwargs": {"format": "flac"}} if writer else {}
    kaldiio.save_ark(ark, entries, scp, **how)
    in_order = [data for _, data in read_table(f"ark:{ark}", Codec(read_wav_bytes, None))]
    for sources in (in_order, [line.text for line in read_keyed(scp).values()]):
        assert len(sources) == 2
        for first, source in enumerate(sources):
            np.testing.assert_array_equal(AudioReader().read(source).samples, SAMPLES[first:])


def test_a_truncated_wav_is_used_with_a_warning(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    (tmp_path / "a.wav").write_bytes(FORMS["size-sox"])
    AudioReader().read(tmp_path / "a.wav")
    assert not caplog.text
    (tmp_path / "a.wav").write_bytes(encoded()[:-6000])
    for source in (tmp_path / "a.wav", f"cat {tmp_path}/a.wav |"):
        caplog.clear()
        np.testing.assert_array_equal(AudioReader().read(source).samples, SAMPLES[:5000])
        assert "10000 of its 16000 bytes" in caplog.text


def test_a_name_is_found_in_either_normal_form(tmp_path):
    for on_disk, listed in (("é1", "e\u03011"), ("e\u03012", "é2")):
        (tmp_path / on_disk).write_bytes(encoded())
        assert AudioReader().info(f"{tmp_path}/{listed}").num_samples == 8000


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


@given(st.sampled_from(sorted(FORMS)), st.integers(0, 60), st.binary(max_size=4), st.booleans())
def test_damage_gives_samples_or_a_clear_error(form, place, noise, cut):
    data = FORMS[form][:place] + noise + (b"" if cut else FORMS[form][place + len(noise) :])
    try:
        with mock.patch.dict(os.environ, PATH=""):  # Leaves ffmpeg out.
            audio = AudioReader().read(data)
    except UtteranceError:
        return
    assert len(audio.samples) <= 8 * len(data) and np.isfinite(audio.samples).all()
