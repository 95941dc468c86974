"""Networks from xconfig files: Kaldi must read them and compute the same, and they must train."""

import subprocess

import kaldiio
import numpy as np
import pytest
import torch

from kjuicer import KjuicerError, Nnet3, TrainableNnet3
from kjuicer.acoustic.nnet3.files import load_nnet
from kjuicer.acoustic.nnet3.trainable import calibrating
from kjuicer.acoustic.nnet3.xconfig.reading import read_xconfig

INPUTS = "input dim=4 name=ivector\ninput dim=8 name=input\n"
NETWORKS = {
    "tdnn": """
        fixed-affine-layer name=lda input=Append(-1,0,1,ReplaceIndex(ivector, t, 0))
        relu-renorm-layer name=tdnn1 dim=16  # A comment.
        relu-batchnorm-dropout-layer name=tdnn2 dim=16 input=Append(-1,0,2) dropout-proportion=0.2
        tanh-layer name=tdnn3 dim=12 bottleneck-dim=6 input=Append(tdnn1@-3, [-1], Offset(-1, 3))
        dim-range-component name=part dim=8 dim-offset=2
        output-layer name=output dim=5 param-stddev=1 output-delay=3""",
    "tdnnf": """
        idct-layer name=idct input=input dim=8 cepstral-lifter=22
        batchnorm-component name=norm
        spec-augment-layer name=masked freq-max-proportion=0.5 time-zeroed-proportion=0.2
        delta-layer name=delta
        no-op-component name=joined input=Append(delta, Scale(0.4, ReplaceIndex(ivector, t, 0)))
        relu-batchnorm-dropout-layer name=tdnn1 dim=16 dropout-per-dim-continuous=true
        tdnnf-layer name=tdnnf2 dim=16 bottleneck-dim=4 time-stride=1 dropout-proportion=0.1
        tdnnf-layer name=tdnnf3 dim=16 bottleneck-dim=4 time-stride=3 context=shift-left
        linear-component name=prefinal-l dim=6 orthonormal-constraint=-1.0 l2-regularize=0.01
        prefinal-layer name=prefinal-chain big-dim=16 small-dim=6
        output-layer name=output include-log-softmax=false dim=5 param-stddev=1
        output-layer name=output-xent input=prefinal-l dim=5 param-stddev=1""",
    "cnn-tdnn": """
        linear-component name=ivector-linear dim=16 input=ReplaceIndex(ivector, t, 0)
        batchnorm-component name=ivector-batchnorm target-rms=0.025
        combine-feature-maps-layer name=maps input=Append(input, ivector-batchnorm) \
            num-filters1=1 num-filters2=2 height=8
        conv-relu-batchnorm-layer name=cnn1 height-in=8 height-out=8 time-offsets=-1,0,1 \
            height-offsets=-1,0,1 num-filters-out=4 learning-rate-factor=0.333
        conv-relu-batchnorm-layer name=cnn2 height-in=8 height-out=4 height-subsample-out=2 \
            time-offsets=-1,0,1 height-offsets=-1,0,1 num-filters-out=6
        tdnnf-layer name=tdnnf3 dim=16 bottleneck-dim=4 time-stride=0 bypass-scale=0.0
        output-layer name=output dim=5 param-stddev=1""",
}


@pytest.fixture
def xconfig(tmp_path):
    def write(layers):
        (tmp_path / "xconfig").write_text(INPUTS + layers)
        return tmp_path / "xconfig"

    torch.manual_seed(0)
    return write


@pytest.mark.parametrize("name", NETWORKS)
def test_kaldi_computes_the_same_after_some_training(name, xconfig, kaldi, tmp_path):
    network = TrainableNnet3.from_xconfig(xconfig(NETWORKS[name]))
    features, ivectors = torch.randn(6, 30, 8), torch.randn(6, 4)
    optimizer = torch.optim.SGD(network.parameters(), lr=0.01)
    network(features, ivectors).square().mean().backward()
    assert all(parameter.grad.any() for parameter in network.parameters() if parameter.dim() == 2)
    optimizer.step()
    network.constrain()
    network.save(tmp_path / "raw")
    kaldiio.save_ark(str(tmp_path / "feats"), {"a": features[0].numpy()})
    kaldiio.save_ark(str(tmp_path / "ivectors"), {"a": ivectors[0].numpy()})
    options = "--use-gpu=no --frame-subsampling-factor=3 --ivectors=ark:ivectors"
    command = [kaldi / "nnet3-compute", *options.split(), "raw", "ark:feats", "ark:out"]
    subprocess.run(command, cwd=tmp_path, check=True)
    wanted = dict(kaldiio.load_ark(str(tmp_path / "out")))["a"]
    for module in (network.eval(), Nnet3.load(tmp_path / "raw", subsampling=3)):
        assert module(features[0], ivectors[0]).detach().numpy() == pytest.approx(wanted, abs=1e-4)


def test_a_network_has_the_parts_that_kaldi_made_of_the_same_file(shared):
    folder = shared / "kaldi/librispeech/exp/chain"
    ours, theirs = read_xconfig(folder / "network.xconfig").nnet, load_nnet(folder / "final.mdl")
    assert (list(ours.components), ours.context) == (list(theirs.components), theirs.context)
    for name, component in theirs.components.items():
        assert ours.components[name].kind == component.kind
        for field in {"LinearParams", "Params", "BiasParams", "TimeOffsets"} & set(
            component.fields
        ):
            assert ours.components[name].get(field).shape == component.get(field).shape
    matrices = (nnet.components["idct"].get("LinearParams") for nnet in (ours, theirs))
    assert np.allclose(*matrices, atol=1e-6)


def test_the_branches_of_a_chunk_are_the_two_outputs(xconfig):
    nnet = read_xconfig(xconfig(NETWORKS["tdnnf"])).nnet
    network, features, ivectors = (
        TrainableNnet3(nnet, 3, xent=True),
        torch.randn(2, 60, 8),
        torch.randn(2, 4),
    )
    branches = network.eval().branches(features[:, 21 + network.input_times(4)], ivectors, 4)
    for found, output in zip(branches, ("output", "output-xent"), strict=True):
        assert torch.allclose(found, Nnet3(nnet, 3, output)(features, ivectors)[:, 7:11], atol=1e-4)


def one_layer(xconfig, line):
    return TrainableNnet3.from_xconfig(xconfig(f"{line}\noutput name=output"), subsampling=1)


def test_batch_normalization_uses_the_batch_and_remembers_it(xconfig):
    network = one_layer(xconfig, "batchnorm-component name=a target-rms=0.5")
    features = 3 + 2 * torch.randn(50, 40, 8)
    for _ in range(80):
        output = network(features)
    assert output.mean().abs() < 1e-3 and output.std().item() == pytest.approx(0.5, abs=1e-2)
    assert torch.allclose(network.eval()(features), output, atol=1e-2)


def test_spec_augment_zeroes_the_shares_that_it_is_given(xconfig):
    line = "spec-augment-layer name=a freq-max-proportion=0.5 time-zeroed-proportion=0.2"
    network, ones = one_layer(xconfig, line), torch.ones(400, 300, 8)
    kept = network(ones) > 0
    assert kept.any(2).float().mean().item() == pytest.approx(0.8, abs=0.03)
    assert kept.any(1).float().mean().item() == pytest.approx(0.75, abs=0.03)
    assert network.eval()(ones).equal(ones)


@pytest.mark.parametrize("kind", ["dropout-per-dim", "dropout-per-dim-continuous", ""])
def test_dropout_averages_to_what_decoding_computes(xconfig, kind):
    line = f"relu-dropout-layer name=a dim=8 dropout-proportion=0 {kind}{'=true' * bool(kind)}"
    network, features = one_layer(xconfig, line), torch.randn(8).expand(4000, 2, 8)
    network.set_dropout(0.25)
    output = network(features)
    assert output.std(0).max() > 0.1 and output[:, 0].equal(output[:, 1]) == bool(kind)
    assert torch.allclose(output.mean(0), network.eval()(features)[0], atol=0.05)


@pytest.mark.parametrize("scale", [-1, 2])
def test_the_constraint_makes_a_matrix_semi_orthogonal(xconfig, scale):
    line = f"linear-component name=a dim=5 orthonormal-constraint={scale} param-stddev=3"
    network = one_layer(xconfig, line)
    for _ in range(60):
        network.constrain()
    values = torch.linalg.svdvals(network.components["a"].weight.detach())
    assert torch.allclose(values, values.mean() if scale < 0 else torch.tensor(2.0), rtol=1e-3)


def test_a_fixed_affine_layer_is_estimated_to_decorrelate(xconfig):
    network = one_layer(xconfig, "fixed-affine-layer name=a affine-transform-file=absent")
    features = 5 + torch.randn(20, 100, 8) @ torch.randn(8, 8)
    with torch.no_grad(), calibrating(network, ["a"]):
        network(features)
    output = network(features).flatten(0, 1)
    covariance = output.T @ output / len(output)
    assert torch.allclose(covariance, covariance.diag().diag(), atol=1e-3)
    assert 0.9 < covariance[0, 0] < 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fast-lstmp-layer name=a", "3: fast-lstmp-layer is not supported"),
        ("relu-layer dim=3", "3: relu-layer needs name="),
        ("relu-layer name=a dim=$num_targets", "dim must be a number, not '.num_targets'"),
        ("relu-layer name=a dim=4 input=Append(b, 0)", "input 'b' is no earlier layer"),
        ("relu-layer name=a dim=4 input=Append(0,", "ends early"),
        ("relu-layer name=a dim=4 colour=red", "colour= is not supported"),
        ("relu-layer name=input dim=4", "there is a layer 'input' already"),
        ("tdnnf-layer name=a dim=4 bottleneck-dim=2", "add bypass-scale=0"),
        ("relu-layer name=a dim=4", "no node 'output'"),
    ],
)
def test_a_fault_is_named_with_its_line(xconfig, line, message):
    with pytest.raises(KjuicerError, match=f"xconfig:.*{message}"):
        TrainableNnet3.from_xconfig(xconfig(line))
