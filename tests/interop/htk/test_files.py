"""HTK's formats: against files that HTK wrote, and bytes laid out by hand from its manual."""

import io
import re
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kjuicer import KjuicerError
from kjuicer.interop.htk.labels import Label, LabelIndex, read_mlf
from kjuicer.interop.htk.mmf_reader import read_mmf
from kjuicer.interop.htk.mmf_writer import write_mmf
from kjuicer.interop.htk.parameter_files import read_parameters
from kjuicer.interop.htk.text import fields, quoted, read_config, read_script
from kjuicer.io.text import Line
from tests.interop.htk.systems import System

MMF = """~o <STREAMINFO> 1 2 <VECSIZE> 2<NULLD><MFCC_E><DIAGC>
~s "caf\\303\\251"
<MEAN> 2 1 2
<VARIANCE> 2 3 4

~h "sil" <BEGINHMM> <NUMSTATES> 3
<STATE> 2 ~s "café"
<TRANSP> 3 0 0.75 0.25  0 0.5 0.5  0 0 0
<ENDHMM>
"""
MLF = """#!MLF!#
"*/one.lab"
YES
\\'EM
7
.
"*/dr1/two.rec"
0 100000 sil -5.5 <s>
100000 300000 y -7.0 YES -1.5
300000 400000 s -7.0
///
0 400000 NO
.
"*/t?o.lab"
.
"""


def parameter_file(values, code, order=">", period=100000):
    """`code` is in octal, as in the manual: 02000 compresses and 010000 adds a checksum."""
    floats, shorts, count = values, np.zeros(0), len(values)
    if code & 0o2000:
        low, high = values.min(axis=0), values.max(axis=0)
        floats = np.array([2 * 32767 / (high - low), (high + low) * 32767 / (high - low)])
        shorts, count = np.rint(floats[0] * values - floats[1]), count + 4

    def body(order):
        return floats.astype(f"{order}f4").tobytes() + shorts.astype(f"{order}i2").tobytes()

    checksum = 0
    for (word,) in struct.iter_unpack(">H", body(">")):
        checksum = (checksum * 65536 + word) % 36897
    header = struct.pack(f"{order}iihH", count, period, len(body(">")) // count, code)
    return header + body(order) + struct.pack(f"{order}H", checksum) * bool(code & 0o10000)


def parameters(data):
    return read_parameters(io.BufferedReader(io.BytesIO(data)))


def test_htks_own_text_is_written_back(shared, tmp_path):
    """But for the last digit of a GCONST, which HTK sums in single precision."""
    original = shared / "htk/prosodylab-eng/hmmdefs"
    write_mmf(tmp_path / "binary", read_mmf([original]), binary=True)
    write_mmf(tmp_path / "text", read_mmf([tmp_path / "binary"]))
    lines = (path.read_text().splitlines() for path in (tmp_path / "text", original))
    for ours, theirs in zip(*lines, strict=True):
        if ours != theirs:
            assert ours.startswith("<GCONST>")
            assert float(ours[8:]) == pytest.approx(float(theirs[8:]), rel=2e-6)


def test_the_binary_layout(tmp_path):
    data = b"~o\n:\x05\0\1\0\2:\x06\0\2:\x07<MFCC_E><DIAGC>"
    data += '~s "café":\x14\0\2'.encode() + struct.pack(">2f", 1, 2) + b":\x15\0\2"
    data += struct.pack(">2f", 3, 4) + b":\x18" + struct.pack(">f", np.log(48 * np.pi**2))
    data += '~h "sil":\0:\x04\0\3:\x0f\0\2~s "café":\x1b\0\3'.encode()
    data += struct.pack(">9f", 0, 0.75, 0.25, 0, 0.5, 0.5, 0, 0, 0) + b":\x02"
    (tmp_path / "text").write_text(MMF)
    write_mmf(tmp_path / "binary", read_mmf([tmp_path / "text"]), binary=True)
    assert (tmp_path / "binary").read_bytes() == data
    assert read_mmf([tmp_path / "binary"]).hmms["sil"].tee == 0.25
    (tmp_path / "binary").write_bytes(data[:-9])
    with pytest.raises(KjuicerError, match=r"binary: byte 9\d: the file ends inside <TRANSP>"):
        read_mmf([tmp_path / "binary"])


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("dim", [1, 256])
def test_a_binary_mmf_of_either_byte_order(tmp_path, order, dim):
    """With the bytes swapped, each of these sizes is the other."""

    def item(code, form="", *values):
        return b":" + bytes([code]) + struct.pack(order + form, *values)

    vectors = (item(code, f"h{dim}f", dim, *[code] * dim) for code in (20, 21))
    data = b"~o" + item(6, "h", dim) + b'<USER>~s "s"' + b"".join(vectors) + b'~h "a"' + item(0)
    data += item(4, "h", 3) + item(15, "h", 2) + b'~s "s"'
    data += item(27, "h9f", 3, 0, 1, 0, 0, 0.25, 0.75, 0, 0, 0) + item(2)
    (tmp_path / "mmf").write_bytes(data)
    hmm = read_mmf([tmp_path / "mmf"]).hmms["a"]
    assert hmm.states[0].gaussians[0].variance.tolist() == [21] * dim
    assert hmm.transitions[1].tolist() == [0, 0.25, 0.75]
    (tmp_path / "mmf").write_bytes(data[:-9])
    with pytest.raises(KjuicerError, match="ends inside <TRANSP>"):
        read_mmf([tmp_path / "mmf"])


@pytest.mark.parametrize("binary", [False, True])
def test_every_macro_survives_writing(tmp_path, binary):
    system = System(tmp_path, (0, 0), False)
    write_mmf(tmp_path / "copy", read_mmf([tmp_path / "hmmdefs"]), binary)
    models = read_mmf([tmp_path / "copy"])
    for name, target in system.tied.items():
        hmm, (states, matrix) = models.hmms[target], system.models[name]
        assert hmm.transitions is models.macros["t", f"T{target}"]
        assert np.allclose(hmm.transitions, matrix)
        for state, number in zip(hmm.states, states, strict=True):
            first, second = state.gaussians
            assert state is models.macros["s", f"state{number}"]
            assert first is models.macros["m", f"gauss{number}"]
            assert first.mean is models.macros["u", f"mean{number}"]
            assert first.variance is second.variance
            assert np.allclose([state.weights, [*first.mean, *second.mean]], system.states[number])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_text_mmf_from_windows(tmp_path, encoding):
    (tmp_path / "mmf").write_text(MMF, encoding, newline="\r\n")
    assert read_mmf([tmp_path / "mmf"]).hmms["sil"].states[0].gaussians[0].mean.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('~s "café"', '~s "tea"', ':7: the macro ~s "tea" is not defined'),
        ("<MEAN> 2 1 2", "~u m", ':3: the macro ~u "m" is not defined'),
        ("<DIAGC>", "<FullC>", ":1: the covariance kind <FULLC> is not supported"),
        ("<VARIANCE> 2 3 4", "<INVCOVAR> 2 3 0 4", ":4: the covariance kind <INVCOVAR>"),
        ("<STREAMINFO> 1 2", "<STREAMINFO> 2 1 1", ":1: models with 2 streams"),
        ("<MEAN> 2 1 2", "<NUMMIXES> 2 <TMIX> m 0.5*2", ":3: the stream kind <TMIX>"),
        ("<MFCC_E>", "<DISCRETE>", ":1: the stream kind <DISCRETE>"),
        ("<DIAGC>", "<INPUTXFORM> ~j hlda", ":1: transforms"),
        ("2 3 4", "2 3 0", ":4: a variance is not above 0"),
        ("2 1 2\n", "2 1 nan\n", ":3: <MEAN> has NaN"),
        ("2 1 2\n", "2 1\n", ":3: expected 2 numbers in <MEAN>, found 1"),
        ("2 1 2\n", "3 1 2 3\n", ":3: the number after <MEAN> must be 2, not 3"),
        ("0.5 0.5", "0.5 0.6", ":8: row 2"),
        ("0.5 0.5", "1 0", ":8: state 2 of <TRANSP> has no way out"),
        ("<ENDHMM>", "", ":8: expected <ENDHMM>, found the end of the file"),
        ('~h "sil"', '~s "café"', ':6: the macro ~s "café" is defined twice'),
    ],
)
def test_faults_in_an_mmf(tmp_path, old, new, message):
    (tmp_path / "mmf").write_text(MMF.replace(old, new))
    with pytest.raises(KjuicerError, match=re.escape(f"mmf{message}")):
        read_mmf([tmp_path / "mmf"])


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("code", [0o106, 0o2106, 0o10106, 0o12106])
def test_feature_files(order, code):
    values = np.random.default_rng(code).normal(size=(7, 3))
    data = parameter_file(values, code, order)
    found = parameters(data)
    assert (str(found.kind), found.frame_shift) == ("MFCC_E", 0.01)
    assert np.abs(found.values - values).max() < (1e-4 if code & 0o2000 else 1e-6)
    with pytest.raises(KjuicerError, match="truncated"):
        parameters(data[:-1])
    if code & 0o10000:
        with pytest.raises(KjuicerError, match="checksum"):
            parameters(data[:20] + bytes([data[20] ^ 1]) + data[21:])


def test_master_label_files(tmp_path):
    (tmp_path / "mlf").write_text(MLF)
    one, two, rest = transcriptions = read_mlf(tmp_path / "mlf")
    assert (one.words, two.words, rest.words) == (["YES", "'EM", "7"], ["<s>", "YES"], [])
    assert two.labels[1] == Label("y", 0.01, 0.03, -7.0, ("YES",))
    files = ["one.mfc", "/x/dr1/two.mfc", "dr2/two.mfc", "none.mfc"]
    assert list(map(LabelIndex(transcriptions).find, files)) == [one, two, rest, None]
    (tmp_path / "mlf").write_text(MLF.replace("7\n.\n", ""))
    with pytest.raises(KjuicerError, match=r"mlf:2: the labels of .* do not end"):
        read_mlf(tmp_path / "mlf")


def test_scripts_and_configs(tmp_path):
    (tmp_path / "scp").write_text('a/b.mfc\n"c d.mfc"\ne.mfc=a/b.mfc[3,9]\n')
    assert [(e.name, str(e.file), e.frames) for e in read_script(tmp_path / "scp")] == [
        ("a/b.mfc", "a/b.mfc", None),
        ("c d.mfc", "c d.mfc", None),
        ("e.mfc", "a/b.mfc", (3, 9)),
    ]
    (tmp_path / "a").write_text('NUMCEPS = 9\n#include "b"\nHPARM: numchans="24" # Filters.\n')
    (tmp_path / "b").write_text("NUMCEPS=12\n")
    config = read_config(tmp_path / "a")
    assert {name: line.text for name, line in config.items()} == {"NUMCEPS": "12", "NUMCHANS": "24"}
    (tmp_path / "b").write_text('#include "a"\n')
    with pytest.raises(KjuicerError, match="cycle"):
        read_config(tmp_path / "a")


@given(st.lists(st.text("ab'\"\\ 01é", max_size=5), min_size=1, max_size=3))
def test_quoting_is_undone(names):
    assert fields(Line("file", 1, " ".join(map(quoted, names)))) == names
