import pickle

import pytest

import kjuicer
import kjuicer.api.graphs  # These two declare the options that the messages name.
import kjuicer.asr.options
from kjuicer import KjuicerError
from kjuicer.errors import located, running_command


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("widen --beam and --lattice-beam, or wait", "widen beam and lattice_beam, or wait"),
        ("--old-lm needs --engine native", "old_lm needs engine='native'"),
        ("use --sil-prob 0.", "use sil_prob=0."),
        ("set --allow-partial=true (--beam=1.5)", "set allow_partial=True (beam=1.5)"),
        ("build it with mkgraph --dynamic", "build it with kjuicer.make_graph(dynamic=True)"),
        ("run prepare-lang with --sil-prob 0", "run kjuicer.prepare_lang with sil_prob=0"),
        ("--beam is low; put --beam=9 in a.conf", "beam is low; put --beam=9 in a.conf"),
        ("use kjuicer lmrescore --lm", None),
        ("use import-htk-data --beam 3", None),
        ("'sox --beam 3 a.wav |' failed", None),
        ("a--beam and '--beam' are no flags, and --fst_type=const is not ours", None),
        ("cannot read mkgraph.log or mkgraph/tree", None),
    ],
)
def test_a_message_suits_its_reader(written, in_python):
    with pytest.raises(KjuicerError) as caught, located("place"):
        raise KjuicerError(written)
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == f"place: {in_python or written}"
    with running_command():
        assert str(error) == f"place: {written}"


def test_one_fault_in_python_on_the_command_line_and_in_a_file(cli, tmp_path):
    said = cli("transcribe", "--lattice-beam=-1", "model", "a.wav", status=1).err
    assert "--lattice-beam must be" in said
    with pytest.raises(KjuicerError, match=r"^lattice_beam must be"):
        kjuicer.Recognizer("model", lattice_beam=-1)
    with pytest.raises(KjuicerError, match=r"^num_ceps must be at most num_mel_bins"):
        kjuicer.MfccExtractor(num_ceps=99)
    (tmp_path / "settings").write_text("--num-ceps=99\n")
    with pytest.raises(KjuicerError, match="settings: --num-ceps must be at most --num-mel-bins"):
        kjuicer.MfccExtractor(tmp_path / "settings")


def test_a_commands_threads_name_flags(tiny, cli):
    words = ("--lm", "data/train.3g.arpa", "exp/tri1/graph", "data/test", "exp/tri1/decode")
    (tiny / "exp/tri1/tree").unlink()  # With it, a graph would be built for the LM.
    assert "--old-lm, or build the graph with mkgraph" in cli("decode", *words, status=1).err
    with pytest.raises(KjuicerError, match=r"with old_lm, or .* kjuicer.make_graph\(dynamic"):
        kjuicer.Recognizer("exp/tri1", lm="data/train.3g.arpa")
