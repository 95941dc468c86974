"""A chain model for the tiny recipe: a random hidden layer, and a linear classifier of phones."""

import shutil
from pathlib import Path

import kaldiio
import numpy as np

from kjuicer import Nnet3
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Leaf, Table, Tree
from kjuicer.io.tokens import writing
from tests.acoustic.nnet3_reference import spell
from tests.tiny import speech

_NAMES = [speech.SILENCE, *speech.PHONES]  # Phone n has the pdfs 2n and 2n + 1.
_HIDDEN = 128
_NETWORK = """<Nnet3>
input-node name=input dim=40
component-node name=copy component=copy input=input
component-node name=tdnn1.affine component=tdnn1.affine input={spliced}
component-node name=tdnn1.relu component=tdnn1.relu input=tdnn1.affine
component-node name=output.affine component=output.affine input=tdnn1.relu
output-node name=output input=output.affine objective=linear

<NumComponents> 4
<ComponentName> copy <NoOpComponent> <Dim> 40 <BackpropScale> 1 </NoOpComponent>
<ComponentName> tdnn1.affine {first}
<ComponentName> tdnn1.relu <RectifiedLinearComponent> <Dim> {hidden} <ValueAvg> [ ] <DerivAvg> [ ]
<Count> 0 </RectifiedLinearComponent>
<ComponentName> output.affine {last}
</Nnet3> <LeftContext> 1 <RightContext> 1 <Priors> [ ]
"""


def _affine(weights, biases):
    fields = f"<LinearParams> {spell(weights)} <BiasParams> [ {' '.join(map(str, biases))} ]"
    return f"<AffineComponent> <LearningRate> 0.001 {fields} </AffineComponent>"


def _frames(phones):
    """The spliced features of data/train_hires, less their speaker's mean, and their phones."""
    stats = kaldiio.load_scp("data/train_hires/cmvn.scp")
    inputs, labels = [], []
    for key, features in kaldiio.load_ark("data/train_hires/feats.ark"):
        sums = stats[key.split("-")[0]][0]
        features = features - sums[:-1] / sums[-1]
        inputs.append(np.hstack([features[:-2], features[1:-1], features[2:]]))
        centres = 160 * np.arange(1, len(features) - 1) + 200
        labels += map(_NAMES.index, phones[key][centres])
    return np.vstack(inputs), np.array(labels)


def _network(phones, rng):
    inputs, labels = _frames(phones)
    mixing = rng.normal(size=(_HIDDEN, inputs.shape[1])) / np.sqrt(inputs.var(axis=0).sum())
    offsets = np.ones(_HIDDEN)
    hidden = np.maximum(inputs @ mixing.T + offsets, 0)
    # Gaussians that share a covariance have log-likelihoods that differ by a linear function.
    means = np.array([hidden[labels == n].mean(axis=0) for n in range(len(_NAMES))])
    covariance = np.cov((hidden - means[labels]).T) + 0.01 * np.eye(_HIDDEN)
    means -= (centre := hidden.mean(axis=0))
    weights = np.linalg.solve(covariance, means.T).T / 5  # As soft as a chain model's outputs.
    biases = -(weights * (centre + means / 2)).sum(axis=1)
    return _NETWORK.format(
        spliced="Append(Offset(copy, -1), copy, Offset(copy, 1))",
        hidden=_HIDDEN,
        first=_affine(mixing, offsets),
        last=_affine(weights.repeat(2, axis=0), biases.repeat(2)),
    )


def write_chain_model(phones, rng):
    """Write data/lang_chain and exp/chain, given the phone at each sample of data/train_hires."""
    lang, folder = Path(shutil.copytree("data/lang", "data/lang_chain")), Path("exp/chain")
    folder.mkdir(parents=True)
    symbols = map(str.split, (lang / "phones.txt").read_text().splitlines())
    bases = {int(number): name.split("_")[0] for name, number in symbols}
    pdfs = {phone: 2 * _NAMES.index(name) for phone, name in bases.items() if name in _NAMES}
    hmm = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState())
    topology = Topology((hmm,), dict.fromkeys(pdfs, 0))
    topology.save(lang / "topo")
    by_class = (Table(-1, (Leaf(pdf), Leaf(pdf + 1))) for pdf in pdfs.values())
    Tree(2, 1, Table(1, (None, *by_class))).save(folder / "tree")

    model = folder / "final.mdl"
    with writing(model, binary=False) as writer:
        TransitionModel(topology, [(p, 0, pdf, pdf + 1) for p, pdf in pdfs.items()]).write(writer)
    model.write_text(model.read_text() + _network(phones, rng))
    Nnet3.load(model).save(model)  # Now it is binary.
    shutil.copyfile(lang / "phones.txt", folder / "phones.txt")
    (folder / "frame_subsampling_factor").write_text("3\n")
    (folder / "cmvn_opts").write_text("--norm-means=true --norm-vars=false\n")
