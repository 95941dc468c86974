"""`decode --network` and `--posteriors`, against a network whose answer is known."""

from pathlib import Path

import kaldiio
import numpy as np
import pytest
import torch

from kjuicer import Gmm, read_lattices

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def log_priors():
    counts = kaldiio.load_mat("counts")
    return torch.tensor(np.log(counts / counts.sum()), dtype=torch.float32)


@pytest.fixture
def posteriors(tiny):
    """The likelihoods of tri1 as posteriors, by Bayes' rule."""
    likes = dict(kaldiio.load_ark("exp/tri1/loglikes.ark"))
    kaldiio.save_mat("counts", np.arange(1.0, 1 + likes["eve-00"].shape[1]) ** 4)
    return {
        key: (torch.tensor(x) + log_priors()).log_softmax(1).numpy() for key, x in likes.items()
    }


def decode(cli, *flags, status=0):
    paths = ("exp/tri1/graph", "data/test", "exp/tri1/few")
    return cli("decode", "--nj", 1, "--beam", 20, *flags, *paths, status=status).err


def assert_the_gmms_paths(count):
    gmms = dict(read_lattices(Path("exp/tri1/decode_test/lat.1.gz")))
    lattices = dict(read_lattices(Path("exp/tri1/few/lat.1.gz")))
    assert len(lattices) == count
    for key, lattice in lattices.items():
        ours, theirs = (each.best_path(1 / 12).graph_cost for each in (lattice, gmms[key]))
        assert ours == pytest.approx(theirs, abs=0.01)


def test_posteriors_over_priors_give_the_gmms_paths(posteriors, cli):
    kaldiio.save_ark("post.ark", posteriors, scp="post.scp")
    for table in ("scp:post.scp", "post.ark"):
        decode(cli, "--posteriors", table, "--priors", "counts")
        assert_the_gmms_paths(len(posteriors))
    decode(cli, "--posteriors", "post.ark")
    with pytest.raises(AssertionError):
        assert_the_gmms_paths(len(posteriors))


class GmmNetwork(torch.nn.Module):
    """The posteriors of a GMM system, in operations that can be scripted."""

    def __init__(self, gmm):
        super().__init__()
        self.means, self.variances = gmm.means.detach(), gmm.log_variances.detach().exp()
        self.offsets = gmm._log_weights().detach() - 0.5 * self.variances.log().sum(1)
        self.owners, self.log_priors = gmm.pdf_of_gaussian, log_priors()

    def forward(self, features):
        x, precisions = features[0].double(), 1 / self.variances.double()
        distances = (x * x) @ precisions.T - 2 * x @ (self.means * precisions).T
        terms = self.offsets - 0.5 * (distances + (self.means**2 * precisions).sum(1))
        likes = x.new_zeros(len(x), len(self.log_priors)).index_add(1, self.owners, terms.exp())
        return (likes.log() + self.log_priors).log_softmax(1).float()[None]


def test_a_network_file_gives_the_gmms_paths(posteriors, cli):
    torch.jit.script(GmmNetwork(Gmm.load("exp/tri1/final.mdl"))).save("final.pt")
    flags = ("--network", "final.pt", "--priors", "counts")
    assert "the network fails on" in decode(cli, *flags, status=1)  # It needs deltas.
    Path("exp/tri1/delta_opts").write_text("--delta-order=2\n")
    decode(cli, *flags)
    assert_the_gmms_paths(len(posteriors))


@pytest.mark.parametrize("priors", [(), ("--priors", "counts")])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:, :-1], " columns"),
        (np.exp, "probabilities, where log-probabilities are due"),
        (lambda x: x * np.nan, "is NaN"),
    ],
)
def test_each_kind_of_bad_scores_is_named(posteriors, cli, spoil, message, priors):
    kaldiio.save_ark("post.ark", {key: spoil(x) for key, x in posteriors.items()})
    assert message in decode(cli, "--posteriors", "post.ark", *priors, status=1)


def test_an_utterance_with_no_posteriors_is_skipped(posteriors, cli):
    missing = next(iter(posteriors))
    kaldiio.save_ark("post.ark", {key: x for key, x in posteriors.items() if key != missing})
    assert f"{missing}: post.ark has no" in decode(cli, "--posteriors=post.ark", "--priors=counts")
    assert_the_gmms_paths(len(posteriors) - 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--network a --posteriors b", "not both"),
        ("--priors counts", "--priors needs"),
        ("--network a --prior-scale 0.5", "needs --priors"),
        ("--network counts", "not a TorchScript"),
    ],
)
def test_options_that_do_not_fit_are_refused(posteriors, cli, flags, message):
    assert message in decode(cli, *flags.split(), status=1)
