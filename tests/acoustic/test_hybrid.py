import gzip
import pickle
import zipfile

import kaldi_native_io
import kaldiio
import numpy as np
import pytest
import torch
from torch import nn

from kjuicer import KjuicerError
from kjuicer.acoustic.hybrid import Hybrid
from kjuicer.acoustic.hybrid_files import load_network
from kjuicer.acoustic.hybrid_priors import log_priors
from kjuicer.hmm.transitions import TransitionModel

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
CPU = torch.device("cpu")


class Convolution(nn.Module):
    def __init__(self, stride=1, padding=1):
        super().__init__()
        torch.manual_seed(0)
        self.taps = nn.Conv1d(2, 4, 3, stride, padding)

    def forward(self, features):
        return self.taps(features.transpose(1, 2)).transpose(1, 2).log_softmax(2)


class WithLengths(nn.Module):
    def forward(self, features, lengths):
        return features - features.sum(1, keepdim=True) / lengths[:, None, None], lengths


def test_scores_are_scaled_posteriors_over_priors():
    features, network = torch.randn(5, 2), Convolution()
    hybrid = Hybrid(network, [1, 0, 2, 4], prior_scale=0.5, scale=2)
    wanted = 2 * (network(features[None])[0] - 0.5 * torch.tensor([1, 1, 2, 4]).div(8).log())
    torch.testing.assert_close(hybrid(features), wanted)
    hybrid(features)[0, 0].backward()
    assert network.taps.weight.grad.abs().sum() > 0


@pytest.mark.parametrize(
    ("network", "subsampling", "wanted"),
    [
        (Convolution(), 1, [10, 7, 3]),
        (Convolution(), 3, [4, 3, 1]),
        (Convolution(stride=3), 3, [4, 3, 1]),
        (Convolution(padding=0), 1, [8, 5, 1]),
        (WithLengths(), 2, [5, 4, 2]),
        (torch.jit.script(WithLengths()), 1, [10, 7, 3]),
    ],
)
def test_padding_does_not_change_the_scores(network, subsampling, wanted):
    hybrid, lengths = Hybrid(network, subsampling=subsampling), torch.tensor([10, 7, 3])
    features = torch.randn(3, 10, 2)
    features[1, 7:] = torch.nan
    scores, counts = hybrid.score_batch(features, lengths)
    assert counts.tolist() == wanted
    for row, count in enumerate(wanted):
        torch.testing.assert_close(scores[row, :count], hybrid(features[row, : lengths[row]]))
        assert not scores[row, count:].any()


@pytest.mark.parametrize(
    ("hybrid", "message"),
    [
        (Hybrid(nn.Softmax(2), [1, 1]), "probabilities, where log-probabilities are due"),
        (Hybrid(Convolution(), [1, 1]), "4 columns, but there are priors for 2"),
        (Hybrid(Convolution(stride=3)), "10 frames for 30, but subsampling is 1"),
        (Hybrid(nn.Flatten()), r"must return \[batch, frames, pdfs\]"),
    ],
)
def test_output_of_the_wrong_kind_is_named(hybrid, message):
    with pytest.raises(KjuicerError, match=message):
        hybrid(torch.randn(30, 2))


def test_priors_are_counted_from_kaldis_alignments(an4):
    folder = an4 / "exp/tri1_ali"
    reader = kaldi_native_io.SequentialInt32VectorReader(f"ark:gunzip -c '{folder}/ali.1.gz' |")
    ids = np.concatenate([alignment for _, alignment in reader])
    counts = np.bincount(TransitionModel.load(folder / "final.mdl").pdf[ids])
    np.testing.assert_allclose(np.exp(log_priors(folder)), counts / len(ids), rtol=1e-4)


def test_priors_are_read_from_a_kaldi_vector(tmp_path):
    (tmp_path / "text").write_text(" [ 1 3 ]\n")
    kaldiio.save_mat(str(tmp_path / "binary"), np.array([0.25, 0.75]))
    for name in ("text", "binary"):
        np.testing.assert_allclose(np.exp(log_priors(tmp_path / name)), [0.25, 0.75], rtol=1e-6)


@pytest.mark.parametrize(
    ("priors", "message"), [([-1, -2], "not logs"), ([0, 0], "not all 0"), ([np.nan], "finite")]
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(KjuicerError, match=message):
        log_priors(priors)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "final.pt2"
    shapes = [{1: torch.export.Dim.AUTO}]
    program = torch.export.export(Convolution(), (torch.randn(1, 9, 2),), dynamic_shapes=shapes)
    torch.export.save(program, path)
    return path


def test_both_kinds_of_file_give_the_networks_output(exported, tmp_path):
    torch.jit.script(Convolution()).save(tmp_path / "final.pt")
    features = torch.randn(17, 2)
    for path in (tmp_path / "final.pt", exported):
        found = Hybrid(load_network(path, CPU))(features)
        torch.testing.assert_close(found, Convolution()(features[None])[0])


def test_an_export_in_training_mode_runs_in_evaluation_mode(tmp_path):
    layers = torch.nn.Linear(2, 8), torch.nn.Dropout(), torch.nn.BatchNorm1d(5)
    network, features = torch.nn.Sequential(*layers), torch.randn(1, 5, 2)
    torch.export.save(torch.export.export(network, (features,)), tmp_path / "final.pt2")
    found = load_network(tmp_path / "final.pt2", CPU)(features)
    torch.testing.assert_close(found, network.eval()(features))


class Marker:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def with_parts(source, target, parts):
    """A copy of an archive with some files replaced or added."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        root = old.namelist()[0].split("/")[0]
        contents = {name: old.read(name) for name in old.namelist()}
        for name, data in (contents | {f"{root}/{n}": d for n, d in parts.items()}).items():
            new.writestr(name, data)
    return target


def test_no_pickle_is_run(exported, tmp_path):
    marker = Marker(tmp_path / "unpickled")
    torch.save(marker, tmp_path / "saved.pt")
    (tmp_path / "plain.pkl").write_bytes(gzip.compress(pickle.dumps(marker)))
    inputs = {"data/sample_inputs/model.pt": (tmp_path / "saved.pt").read_bytes()}
    opaque = {"data/constants/opaque_obj_0": pickle.dumps(marker)}
    cases = {
        tmp_path / "saved.pt": r"is a pickle.*torch\.export\.save",
        tmp_path / "plain.pkl": "not a TorchScript",
        with_parts(exported, tmp_path / "inputs.pt2", inputs): "cannot load it",
        with_parts(exported, tmp_path / "opaque.pt2", opaque): "holds only tensors",
        with_parts(tmp_path / "saved.pt", tmp_path / "jit.pt", {"constants.pkl": b""}): "cannot",
        tmp_path / "missing.pt": "cannot read it",
    }
    for path, message in cases.items():
        with pytest.raises(KjuicerError, match=message):
            load_network(path, CPU)
    assert not marker.path.exists()
