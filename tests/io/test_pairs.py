import kaldi_native_io
import pytest

from kjuicer import KjuicerError
from kjuicer.io.pairs import INTEGER_PAIRS, POSTERIORS, REAL_PAIRS
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize(
    ("codec", "peer", "value"),
    [
        (INTEGER_PAIRS, "Int32PairVectorWriter", [(1, 20), (3, 4)]),
        (REAL_PAIRS, "FloatPairVectorWriter", [(0.0, 1.5), (1.5, 200.25)]),
        (POSTERIORS, "PosteriorWriter", [[(7, 0.75), (1234567890, 0.25)], [], [(1, 1.0)]]),
    ],
)
def test_the_bytes_are_kaldis(tmp_path, form, codec, peer, value):
    entries = {"full": value, "empty": [], "last": value}
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    with (
        table_writer(f"{form}:{ours}", codec) as write,
        getattr(kaldi_native_io, peer)(f"{form}:{theirs}") as writer,
    ):
        for key, entry in entries.items():
            write(key, entry)
            writer.write(key, entry)
    assert ours.read_bytes() == theirs.read_bytes()
    assert dict(read_table(theirs, codec)) == entries


@pytest.mark.parametrize("data", [b"[ 1 ]\n", b"[ 1 0.5\n", b"[ x 1 ]\n", b"\0B\4\xff\xff\xff\x7f"])
def test_corrupt_posteriors(tmp_path, data):
    (tmp_path / "bad").write_bytes(b"key " + data)
    with pytest.raises(KjuicerError, match="key: "):
        list(read_table(tmp_path / "bad", POSTERIORS))
