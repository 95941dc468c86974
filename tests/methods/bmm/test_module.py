from dataclasses import replace

import numpy as np
import pytest
import torch

from kjuicer.acoustic.gmm import Gmm
from kjuicer.acoustic.kinds import load_model
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.methods.bmm.files import BuriedGmms, load_bmm_model, save_bmm_model
from kjuicer.methods.bmm.module import Bmm
from tests.methods.bmm.buried import log_likelihoods, random_bmm
from tests.train.synthetic import topology

TRANSITIONS = TransitionModel(topology(1, range(1, 6)), [(p + 1, 0, p, p) for p in range(5)])


@pytest.mark.parametrize("num_classes", [1, 3])
@pytest.mark.parametrize("num_frames", [1, 2, 300])
def test_scores_equal_the_density(num_classes, num_frames):
    rng = np.random.default_rng(num_frames)
    model = random_bmm(rng, num_classes=num_classes)
    batch = rng.normal(size=(2, num_frames, 6)).astype(np.float32)
    expected = [log_likelihoods(model, features) for features in batch]
    for module in (Bmm(model), Bmm(model).frozen()):
        np.testing.assert_allclose(module(torch.tensor(batch)).detach(), expected, atol=2e-4)


def test_without_dependencies_it_is_the_gmm(tiny_system):
    gmms = load_gmm_model(tiny_system / "exp/tri1/final.mdl")[1]
    features = torch.tensor(gmms.means[::10], dtype=torch.float32)
    ours, theirs = Bmm(BuriedGmms.of_gmms(gmms)).frozen(), Gmm(gmms).frozen()
    torch.testing.assert_close(ours(features), theirs(features), rtol=1e-6, atol=1e-4)


def test_a_state_with_present_dependencies_is_a_density():
    model = random_bmm(np.random.default_rng(1), sizes=(1, 3), dim=2, second_dim=0)
    model = replace(model, links=[model.links[0], np.array([[1, 0, 0]])])
    model = replace(model, factors=[model.factors[0], model.factors[1][:, :1]])
    grid = torch.cartesian_prod(*[torch.arange(-20, 20, 0.25)] * 2)
    np.testing.assert_allclose(Bmm(model).frozen()(grid).exp().sum(dim=0) / 16, 1, atol=1e-4)


def test_gradients():
    rng = np.random.default_rng(0)
    module = Bmm(random_bmm(rng, sizes=(1, 2, 1), dim=2, num_classes=2)).double()
    features = torch.tensor(rng.normal(size=(3, 4)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda x, *_: module(x), (features, *module.parameters()))


@pytest.mark.parametrize("binary", [True, False])
def test_a_saved_model_scores_long_audio_in_chunks(tmp_path, binary):
    rng = np.random.default_rng(0)
    model, features = random_bmm(rng, num_classes=2), rng.normal(size=(2100, 6)).astype(np.float32)
    save_bmm_model(tmp_path / "final.mdl", TRANSITIONS, model, binary)
    chunks = list(load_model(tmp_path / "final.mdl").scores(features))
    assert len(chunks) == 3
    np.testing.assert_allclose(torch.cat(chunks), log_likelihoods(model, features), atol=5e-4)


def test_damaged_files_give_errors(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "final.mdl"
    save_bmm_model(path, TRANSITIONS, random_bmm(rng, num_classes=2))
    whole = path.read_bytes()
    start, refused = whole.index(b"<Bmm>"), 0
    for place in rng.integers(start, len(whole) - 1, 120):
        path.write_bytes(whole[:place])
        with pytest.raises(KjuicerError):
            load_bmm_model(path)
        path.write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        try:
            model = load_bmm_model(path)[1]
        except KjuicerError:
            refused += 1
        else:
            assert Bmm(model)(torch.zeros(2, model.dim + model.second_dim)).shape == (2, 5)
    assert refused > 20
    path.write_bytes(whole.replace(b"<Bmm> \x04\x01", b"<Bmm> \x04\x02"))
    with pytest.raises(KjuicerError, match="version 2; upgrade"):
        load_bmm_model(path)


def test_cycles_and_missing_streams_are_refused():
    model = random_bmm(np.random.default_rng(0))
    with pytest.raises(KjuicerError, match="cyclic"):
        BuriedGmms.of_gmms(model.gmms, [np.array([[0, 0, 1], [1, 0, 0]])] * 5)
    with pytest.raises(KjuicerError, match="4 values a frame and then 2 of a second stream"):
        Bmm(model)(torch.zeros(9, 4))
