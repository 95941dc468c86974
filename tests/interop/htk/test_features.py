"""HTK-style features, and data directories from HTK's files."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer import KjuicerError
from kjuicer.data.corpus import Corpus
from kjuicer.features.kinds import read_extractor, unpack_extractor
from kjuicer.features.mel import Mfcc
from kjuicer.interop.htk.config import read_htk_config
from kjuicer.interop.htk.features import HtkFeatures
from kjuicer.io.matrix import load_matrix
from tests.interop.htk.test_files import MLF, parameter_file, parameters

NOISE = np.random.default_rng(0).normal(0, 0.1, 4000) * np.linspace(0.001, 1, 4000)


def files_in(directory):
    return [path for path in Path(directory).rglob("*") if path.is_file()]


@pytest.fixture
def sample(shared):
    folder = shared / "htk/features"
    return folder, parameters((folder / "test.wav.fea_htk.1").read_bytes()).values


def test_hcopys_features_from_its_audio_and_config(cli, sample, tmp_path):
    folder, expected = sample
    (tmp_path / "scp").write_text(f'"{folder}/test.wav"\n')
    cli("import-htk-data", tmp_path / "scp", tmp_path / "data")
    config = f"--feature-config={folder}/hcopy1.conf"
    cli("make-features", "--nj=1", "--compress=false", config, tmp_path / "data")
    corpus = Corpus(tmp_path / "data")
    assert np.abs(corpus.features("test") - expected).max() < 2e-4
    assert corpus.extractor == read_extractor(folder / "hcopy1.conf")


def test_derivatives_are_added_on_loading(cli, sample, tmp_path, monkeypatch):
    folder, expected = sample
    monkeypatch.chdir(tmp_path)
    Path("one.mfc").write_bytes(parameter_file(expected[:, :13], 0o32006))
    Path("scp").write_text("one.mfc\ndr1/two.mfc=one.mfc[10,19]\ndr2/two.mfc=one.mfc[0,0]\n")
    Path("mlf").write_text(MLF)
    cli("import-htk-data", "--mlf=mlf", f"--htk-config={folder}/hcopy1.conf", "scp", "data")
    corpus = Corpus("data")
    assert corpus.text == {"one": ["YES", "'EM", "7"], "dr1-two": ["YES"], "dr2-two": []}
    assert np.abs(corpus.features("one") - expected).max() < 2e-3
    assert np.array_equal(corpus.features("dr1-two")[:, :13], corpus.features("one")[10:20, :13])

    before = {file: file.read_bytes() for file in files_in("data")}
    assert "scp:2: features of the kind MFCC_0 cannot be made into MFCC_E" in (
        cli("import-htk-data", "--target-kind=MFCC_E", "scp", "data", status=1).err
    )
    Path("scp").write_text("one.mfc\nz=one.mfc[100,142]\n")
    assert "scp:2: one.mfc has only" in cli("import-htk-data", "scp", "data", status=1).err
    assert {file: file.read_bytes() for file in files_in("data")} == before


def test_copy_feats(cli, tmp_path):
    file, expected = tmp_path / "a.mfc", NOISE[:390].reshape(30, 13).astype(np.float32)
    file.write_bytes(parameter_file(expected, 0o20006))
    (tmp_path / "scp").write_text(f"a {file}\n")
    cli("copy-feats", "--htk-in", f"scp:{tmp_path}/scp", f"ark:{tmp_path}/ark")
    cli("copy-feats", "--htk-in", file, tmp_path / "one")
    for name in (f"{tmp_path}/ark:2", tmp_path / "one"):
        assert np.array_equal(load_matrix(name), expected)


@pytest.mark.parametrize("raw", [True, False])
def test_pre_emphasis_and_energy_against_kaldis_htk_mode(raw):
    same = {"frame_length": 25.0, "num_mel_bins": 23, "remove_dc_offset": True, "raw_energy": raw}
    ours = HtkFeatures(target_kind="MFCC_E", use_power=True, normalize_energy=False, **same)
    peer = Mfcc(htk_compat=True, window_type="hamming", dither=0, low_freq=0, **same)
    assert np.abs(ours(NOISE, 16000) - peer(NOISE, 16000)).max() < 2e-3


def test_plp_against_an_all_pole_fit_by_other_means():
    """The normal equations are solved directly, and the cepstra come from the log spectrum."""
    same = {"use_power": True, "num_mel_bins": 24}
    plp = HtkFeatures(target_kind="PLP_0", lpc_order=14, compress_factor=0.4, **same)
    energies = HtkFeatures(target_kind="MELSPEC", **same)(NOISE, 16000)
    squares = (700 * ((1 + 8000 / 700) ** (np.arange(1, 25) / 25) - 1)) ** 2
    curve = squares**2 * (squares + 1.44e6) / (squares + 1.6e5) ** 2 / (squares + 9.61e6)
    lags, lifter = np.arange(15), 1 + 11 * np.sin(np.pi * np.arange(1, 13) / 22)
    for ours, row in zip(plp(NOISE, 16000), (np.maximum(energies, 1) * curve) ** 0.4, strict=True):
        circle = [row[0], *row, row[-1], *row[::-1]]
        r = np.cos(np.outer(lags, np.arange(50)) * np.pi / 25) @ circle / 50
        taps = np.linalg.solve(r[np.abs(lags[:-1, None] - lags[:-1])], r[1:])
        cepstra = np.fft.irfft(-2 * np.log(np.abs(np.fft.rfft([1, *-taps], 4096))))
        assert ours == pytest.approx(
            [*cepstra[1:13] * lifter, np.log(r[0] - taps @ r[1:])], abs=1e-4
        )


def test_a_mean_that_hcopy_removed_is_not_removed_again(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scp").write_text("u.mfc\n")
    for code, expected in ((0o4006, [2, 4, 9]), (6, [-3, -1, 4])):
        Path("u.mfc").write_bytes(parameter_file(np.array([[2], [4], [9]]), code))
        cli("import-htk-data", "--target-kind=MFCC_D_Z", "scp", "data")
        assert Corpus("data").features("u")[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("period", "rate", "shift", "length"),
    [
        (226.757, 44100, 441, 1102),
        (227, 44100, 440, 1101),
        (226, 44100, 442, 1106),
        (907.02947845804988, 11025, 110, 275),
        (208, 48000, 480, 1201),
        (1248, 8013, 80, 200),
    ],
)
def test_a_rounded_sourcerate(tmp_path, period, rate, shift, length):
    """As in HTK, sizes in samples follow the period as written. Times follow the true rate."""
    times = "TARGETRATE = 100000\nWINDOWSIZE = 250000"
    (tmp_path / "conf").write_text(f"TARGETKIND = MFCC\nSOURCERATE = {period}\n{times}\n")
    features = unpack_extractor(read_htk_config(tmp_path / "conf").packed())
    counts = [len(features(NOISE[: length + 3 * shift - less], rate)) for less in (0, 1)]
    assert counts == [4, 3]
    assert features.frame_shift == pytest.approx(1000 * shift / rate)
    assert "SOURCERATE = 625 in HTK's config" in features.rate_remedy(16000)


def test_qualifiers_and_magnitudes():
    plain = HtkFeatures(target_kind="MFCC_E_0", normalize_energy=False)
    statics = plain(NOISE, 16000)
    # Twice the magnitude adds log 2 to each of 20 filters, and log 4 to the energy.
    gain = [0] * 12 + [np.sqrt(2 * 20) * np.log(2), np.log(4)]
    assert np.allclose(plain(2 * NOISE, 16000) - statics, gain, atol=1e-4)
    scaled = replace(plain, normalize_energy=True, silence_floor=10)(NOISE, 16000)[:, -1]
    assert [scaled.min(), scaled.max()] == pytest.approx([1 - 0.1 * np.log(10), 1])
    full = replace(plain, target_kind="MFCC_E_0_D_N_Z", simple_diffs=True)(NOISE, 16000)
    assert np.allclose(full[:, :13], (statics - statics.mean(axis=0))[:, :13], atol=1e-4)
    assert np.allclose(full[2:-2, 13:], (statics[4:] - statics[:-4]) / 4, atol=1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("WARPFREQ = 0.9", "conf:2: WARPFREQ is not supported"),
        ("NUMCHANS = many", "conf:2: NUMCHANS: .*whole number"),
        ("NUMCHANS 24", "conf:2: expected NAME = VALUE"),
        ("TARGETKIND = LPC", "conf: only MFCC.*not LPC"),
        ("TARGETKIND = PLP\nLPCORDER = 8", "LPCORDER must be from NUMCEPS"),
        ("SOURCERATE = -625", "conf:2: SOURCERATE must be"),
        ("TARGETKIND = MFCC_A", "_A needs _D"),
        ("TARGETRATE = 10", "less than a sample"),
    ],
)
def test_faults_in_a_config(tmp_path, line, message):
    (tmp_path / "conf").write_text(f"TARGETKIND = MFCC\n{line}\n")
    with pytest.raises(KjuicerError, match=message):
        read_htk_config(tmp_path / "conf")


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize(("period", "rate"), [(625, 16000), (226, 44100), (227, 44100)])
def test_waveform_files(cli, tmp_path, order, period, rate):
    samples = np.rint(NOISE * 32768).astype(f"{order}i2")
    header = struct.pack(f"{order}iihH", len(samples), period, 2, 0)
    (tmp_path / "u.sig").write_bytes(header + samples.tobytes())
    (tmp_path / "scp").write_text(f"{tmp_path}/u.sig\n")
    cli("import-htk-data", tmp_path / "scp", tmp_path / "data")
    audio = Corpus(tmp_path / "data").audio("u")
    assert audio.rate == rate and np.array_equal(audio.samples * 32768, samples)


def test_scripts_that_are_refused(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", NOISE, 16000)
    Path("b.mfc").write_bytes(parameter_file(np.ones((2, 2)), 6))
    Path("scp").write_text("b.mfc\na.wav\n")
    assert "scp:2: the script has both" in cli("import-htk-data", "scp", "data", status=1).err
    Path("wav.scp").write_text("a.wav\n")
    assert "wav.scp would be replaced" in cli("import-htk-data", "wav.scp", ".", status=1).err
