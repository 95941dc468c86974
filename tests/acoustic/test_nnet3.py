import random
import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.kinds import load_model
from kjuicer.acoustic.nnet3.components import SUPPORTED
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.nnet3.runner import Runner
from kjuicer.acoustic.nnet3.scoring import score_chunks
from kjuicer.acoustic.nnet3.stored import StoredNetwork
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.io.tokens import writing
from tests.acoustic.nnet3_reference import KINDS

RANDOM = np.random.default_rng(0)
X, W, B = RANDOM.normal(size=(11, 4)), RANDOM.normal(size=(4, 8)), RANDOM.normal(size=4)
SQUARE = W[:, :4]


def spell(array):
    return "[\n" + "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(array)) + " ]"


def text_model(descriptor="input", kind="NoOp", fields="<Dim> 4", nodes=""):
    return (
        f"<Nnet3> \ninput-node name=input dim=4\n{nodes}"
        f"component-node name=c component=c.1 input={descriptor}\n"
        "output-node name=output input=c objective=linear\n\n<NumComponents> 1 \n"
        f"<ComponentName> c.1 <{kind}Component> {fields} </{kind}Component> \n</Nnet3> "
    )


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "a.raw").write_text(text)
        return Nnet3.load(tmp_path / "a.raw", **options)

    return load


def run(network, features=X, *more):
    return network(torch.tensor(features), *more).detach().numpy()


def stored(network):
    with tempfile.TemporaryDirectory() as folder:
        network.save(Path(folder) / "a.raw")
        return StoredNetwork.load(Path(folder) / "a.raw", network.subsampling)


def decoded(network, features=X, ivectors=None, **options):
    chunks = score_chunks(Runner(stored(network)), features, ivectors, ChunkOptions(**options))
    return np.concatenate(list(chunks))


def at(t):
    return X[min(max(t, 0), len(X) - 1)]


def normalized(x):
    rms = np.sqrt(np.mean(x * x))
    return [*(0.5 * x / rms), np.log(rms)]


AFFINE = (
    f"<MaxChange> 0.75 <LearningRate> 1e-3 <LinearParams> {spell(SQUARE)} <BiasParams> {spell(B)}"
)
REPEATED = f"<NumRepeats> 2 <LinearParams> {spell(W[:, :2])} <BiasParams> {spell(B)}"
STATS = "<Dim> 4 <ValueAvg>  [ ]\n<DerivAvg>  [ ]\n<Count> 0"
# For each kind of component: its fields, and its output at time t.
COMPONENTS = {
    "Affine": (AFFINE, lambda t: SQUARE @ at(t) + B),
    "NaturalGradientAffine": (AFFINE + " <RankIn> 20 <Alpha> 4", lambda t: SQUARE @ at(t) + B),
    "FixedAffine": (AFFINE, lambda t: SQUARE @ at(t) + B),
    "Linear": (f"<Params> {spell(SQUARE)} <RankInOut> 2 3", lambda t: SQUARE @ at(t)),
    "Tdnn": (
        f"<TimeOffsets> [ -3 1 ]\n<LinearParams> {spell(W)} <BiasParams> [ ] <RankInOut> 2 3",
        lambda t: W[:, :4] @ at(t - 3) + W[:, 4:] @ at(t + 1),
    ),
    "BlockAffine": (
        f"<NumBlocks> 2 <LinearParams> {spell(W[:, :2])} <BiasParams> {spell(B)}",
        lambda t: np.r_[W[:2, :2] @ at(t)[:2], W[2:, :2] @ at(t)[2:]] + B,
    ),
    "FixedScale": (f"<Scales> {spell(B)}", lambda t: at(t) * B),
    "PerElementScale": (f"<Params> {spell(B)}", lambda t: at(t) * B),
    "NaturalGradientPerElementScale": (f"<Params> {spell(B)} <IsGradient> F", lambda t: at(t) * B),
    "FixedBias": (f"<Bias> {spell(B)}", lambda t: at(t) + B),
    "PerElementOffset": ("<Offsets> [ 1 2 ] <Dim> 4", lambda t: at(t) + np.array([1, 2, 1, 2])),
    "ScaleAndOffset": (
        "<Dim> 4 <Scales> [ 0 -2 ] <Offsets> [ 0 3 ]",
        lambda t: at(t) * [1e-4, -2, 1e-4, -2] + [0, 3, 0, 3],
    ),
    "BatchNorm": (
        "<Dim> 4 <BlockDim> 2 <Epsilon> 1 <TargetRms> 0.5 <TestMode> F <Count> 9 "
        "<StatsMean> [ 1 2 ] <StatsVar> [ 3 8 ]",
        lambda t: (at(t) - [1, 2, 1, 2]) / [4, 6, 4, 6],
    ),
    "Normalize": (
        "<InputDim> 4 <BlockDim> 2 <TargetRms> 0.5 <AddLogStddev> T",
        lambda t: normalized(at(t)[:2]) + normalized(at(t)[2:]),
    ),
    "RectifiedLinear": (STATS, lambda t: np.maximum(at(t), 0)),
    "Sigmoid": (STATS, lambda t: 1 / (1 + np.exp(-at(t)))),
    "Tanh": (STATS, lambda t: np.tanh(at(t))),
    "Softmax": (STATS, lambda t: np.exp(at(t)) / np.exp(at(t)).sum()),
    "LogSoftmax": (STATS, lambda t: at(t) - np.log(np.exp(at(t)).sum())),
    "Pnorm": ("<InputDim> 4 <OutputDim> 2", lambda t: np.hypot(at(t)[::2], at(t)[1::2])),
    "SumGroup": ("<Sizes> [ 1 3 ]", lambda t: [at(t)[0], at(t)[1:].sum()]),
    "SumBlock": ("<InputDim> 4 <OutputDim> 2 <Scale> 3", lambda t: 3 * (at(t)[:2] + at(t)[2:])),
    "ElementwiseProduct": ("<InputDim> 4 <OutputDim> 2", lambda t: at(t)[:2] * at(t)[2:]),
    "Permute": ("<ColumnMap> [ 1 2 3 0 ]", lambda t: np.roll(at(t), -1)),
    "Dropout": ("<Dim> 4 <DropoutProportion> 0.25 <TestMode> F", lambda t: 0.75 * at(t)),
    "BackpropTruncation": ("<Dim> 4 <Scale> 0.5", lambda t: 0.5 * at(t)),
    "GeneralDropout": ("<Dim> 4 <DropoutProportion> 0.5 <TestMode> <Continuous>", at),
    "SpecAugmentTimeMask": ("<Dim> 4 <ZeroedProportion> 0.2 <TimeMaskMaxFrames> 20", at),
    "ClipGradient": ("<Dim> 4 <NormBasedClipping> T <NumElementsClipped> 3", at),
    "NoOp": ("<Dim> 4 <BackpropScale> 1", at),
    "ConstantFunction": ("<InputDim> 4 <Output> [ 3 ] <IsUpdatable> F", lambda t: [3]),
    "RepeatedAffine": (REPEATED, lambda t: (at(t).reshape(2, 2) @ W[:, :2].T + B).ravel()),
    "NaturalGradientRepeatedAffine": (
        REPEATED,
        lambda t: np.r_[W[:, :2] @ at(t)[:2] + B, W[:, :2] @ at(t)[2:] + B],
    ),
}
DESCRIPTORS = {
    "Append(Offset(input, -2), Offset(input, 5, 0))": lambda t: np.r_[at(t - 2), at(t + 5)],
    "Sum(Scale(-0.5, Offset(input, 1)), Const(2e0, 4))": lambda t: 2 - 0.5 * at(t + 1),
    "Offset(Round(input, 4), -1)": lambda t: at((t - 1) // 4 * 4),
    "Switch(input, Offset(input, 3))": lambda t: at(t + 3 * (t % 2)),
    "IfDefined(Offset(input, -2))": lambda t: at(t - 2) * (t >= 2),
    "Failover(Offset(input, -4), Scale(2, input))": lambda t: at(t - 4) if t >= 4 else 2 * at(t),
    "Append(tail, Offset(tail, 1))": lambda t: np.r_[at(t)[1:], at(t + 1)[1:]],
}
TAIL = "dim-range-node name=tail input-node=input dim-offset=1 dim=3\n"


def test_every_component_is_tested_here_or_in_a_network():
    assert COMPONENTS.keys() | KINDS.keys() == SUPPORTED


@pytest.mark.parametrize("kind", COMPONENTS)
def test_each_component_frame_by_frame_in_text_and_binary(load, tmp_path, kind):
    fields, expected = COMPONENTS[kind]
    network = load(text_model(kind=kind, fields=fields))
    network.save(tmp_path / "binary.raw")
    for model in (network, Nnet3.load(tmp_path / "binary.raw")):
        np.testing.assert_allclose(run(model), [expected(t) for t in range(11)], atol=1e-5)
    np.testing.assert_allclose(decoded(network), run(network), atol=1e-5)


@pytest.mark.parametrize("subsampling", [1, 3])
@pytest.mark.parametrize("descriptor", DESCRIPTORS)
def test_each_descriptor_whole_and_in_chunks(load, descriptor, subsampling):
    expected = [DESCRIPTORS[descriptor](t) for t in range(0, 11, subsampling)]
    text = text_model(descriptor, fields=f"<Dim> {len(expected[0])}", nodes=TAIL)
    network = load(text, subsampling=subsampling)
    np.testing.assert_allclose(run(network), expected, atol=1e-6)
    options = {"frames_per_chunk": 2, "extra_left_context": 4, "extra_left_context_initial": 0}
    chunked = decoded(network, **options)
    np.testing.assert_allclose(
        chunked[4 // subsampling + 1 :], expected[4 // subsampling + 1 :], atol=1e-6
    )


def test_a_chunk_takes_the_ivector_of_its_middle(load):
    descriptor = "Append(input, ReplaceIndex(ivector, t, 0))"
    text = text_model(descriptor, fields="<Dim> 5", nodes="input-node name=ivector dim=1\n")
    network = load(text, subsampling=3)
    ivectors = Ivectors(np.arange(11.0)[:, None], period=10)
    output = decoded(network, np.zeros((125, 4)), ivectors)
    # Chunks of 51 frames have outputs at 0-48, 51-99 and 102-123. The i-vectors end early.
    assert output[:, -1].tolist() == [2] * 17 + [7] * 17 + [10] * 8
    batch = run(network, np.stack([X, X]), torch.tensor([[1.0], [2.0]]))
    assert batch[..., -1].tolist() == [[1] * 4, [2] * 4]


def test_a_cross_entropy_model_divides_by_its_priors(tiny_system, tmp_path, cli):
    hmms = TransitionModel.load(tiny_system / "exp/chain/final.mdl")
    with writing(tmp_path / "hmms", binary=False) as writer:
        hmms.write(writer)
    transitions, size = (tmp_path / "hmms").read_text(), hmms.num_pdfs
    priors = np.linspace(1, 2, size) / (1.5 * size)
    raw = text_model(f"Append(input, Const(0, {size - 4}))", "LogSoftmax", f"<Dim> {size}")
    model = tmp_path / "final.mdl"
    model.write_text(f"{transitions}{raw}<LeftContext> 0 <RightContext> 0 <Priors> {spell(priors)}")
    exponentials = np.exp(np.pad(X, ((0, 0), (0, size - 4))))
    posteriors = exponentials / exponentials.sum(axis=1, keepdims=True)
    loaded = load_model(model)
    np.testing.assert_allclose(next(loaded.scores(X)), np.log(posteriors / priors), atol=1e-5)
    assert loaded.search_defaults["acoustic_scale"] == 0.1
    (tmp_path / "in").write_text(f"a {spell(X)}\n")
    for flag, expected in (("false", posteriors), ("true", posteriors / priors)):
        tables = (f"ark:{tmp_path}/in", f"ark:{tmp_path}/out")
        cli("nnet3-compute", "--apply-exp", f"--use-priors={flag}", model, *tables)
        np.testing.assert_allclose(next(read_table(tables[1], MATRIX))[1], expected, rtol=1e-4)


def test_kaldis_output_from_the_binary_and_the_text_model(recipe, cli):
    data = "data/test_hires"
    cli(
        "apply-cmvn",
        f"--utt2spk=ark:{data}/utt2spk",
        f"scp:{data}/cmvn.scp",
        f"scp:{data}/feats.scp",
        "ark:f",
    )
    features, network = dict(read_table("ark:f", MATRIX)), Nnet3.load("exp/chain/final.mdl")
    network.save("text.mdl", binary=False)
    for model in (network, Nnet3.load("text.mdl", subsampling=3)):
        for key, expected in read_table("ark:expected/chain/output.ark", MATRIX):
            np.testing.assert_allclose(run(model, features[key]), expected, rtol=0, atol=1e-3)


def test_fine_tuning_lowers_a_loss_and_is_saved(an4, tmp_path):
    torch.manual_seed(0)
    network = Nnet3.load(an4 / "exp/chain/final.mdl", output="output-xent")
    features, targets = 5 * torch.randn(2, 30, 40), torch.randint(224, (2, 10))
    optimizer, losses = torch.optim.Adam(network.parameters(), 1e-3), []
    for _ in range(5):
        losses.append(torch.nn.functional.nll_loss(network(features).transpose(1, 2), targets))
        optimizer.zero_grad()
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < 0.8 * losses[0]
    assert all(parameter.grad.any() for parameter in network.parameters())
    assert not list(network.layers.idct.parameters())
    network.save(tmp_path / "final.mdl")
    again = Nnet3.load(tmp_path / "final.mdl", subsampling=3, output="output-xent")
    assert torch.equal(again(features), network(features))
    assert load_model(tmp_path / "final.mdl").module.num_pdfs == 224


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (text_model(kind="Distribute"), "c.1: DistributeComponent is not supported"),
        (text_model("Product(input, input)"), "node c: the descriptor Product"),
        (text_model("Sum(input, Offset(c, -1))"), "without IfDefined"),
        (text_model("Sum(input, IfDefined(c))"), "no delay"),
        (text_model("IfDefined(Sum(input, Offset(c, -1)))"), "needs no input to start"),
        (text_model("Sum(input, IfDefined(Sum(Offset(c, -1), Offset(c, 1))))"), "both ways"),
        (text_model("ReplaceIndex(input, t, 0)"), "only for i-vectors"),
        (text_model("Append(input, input)"), "8 outputs where 4 are declared"),
        (text_model("Sum(input, Const(1, 1))"), "differ in dimension"),
        (text_model("Append(input, Const(1, 9e9))"), "whole number"),
        (text_model("Offset(input"), "ends early"),
        (text_model("other"), "'other' is used, but not defined"),
        (text_model("Append(input, input)", "Affine", AFFINE), "do not fit together"),
        (text_model(kind="FixedBias", fields="<Bias> [ nan ]"), "NaN"),
    ],
    ids=range(14),
)
def test_what_cannot_be_computed_is_named(load, tmp_path, text, message):
    with pytest.raises(KjuicerError, match=f"a.raw: .*{message}"):
        load(text)
    with pytest.raises(KjuicerError, match=f"a.raw: .*{message}"):
        StoredNetwork.load(tmp_path / "a.raw")


@pytest.mark.parametrize("binary", [True, False])
def test_damaged_files_give_one_clear_error(load, tmp_path, binary):
    chance, path, refused = random.Random(0), Path(tmp_path / "damaged.raw"), 0
    for kind, (fields, _) in COMPONENTS.items():
        load(text_model("Sum(input, Offset(input, 1))", kind, fields, TAIL)).save(
            path, binary=binary
        )
        whole = path.read_bytes()
        for _ in range(15):
            place = chance.randrange(len(whole))
            rest = chance.choice([b"", bytes([chance.randrange(256)]) + whole[place + 1 :]])
            path.write_bytes(whole[:place] + rest)
            for read in (Nnet3.load, lambda file: Runner(StoredNetwork.load(file))):
                try:
                    read(path)
                except KjuicerError:
                    refused += 1
    assert refused > 600
