"""The speed of training a chain model's network, beside Kaldi's nnet3-chain-train.

Both train the shared LibriSpeech network, with its tree and den.fst, on the phones of ALI_DIR and
on random features. ALI_DIR has alignments of train-clean-5 by the shared tri2. Kaldi is timed on
two numbers of minibatches, and the difference counts, since its first ones are slower.
"""

import tempfile
from itertools import islice
from pathlib import Path

import kaldiio
import numpy as np
import torch
from common import cpu_time, kaldi_program, measure, parser

from kjuicer import ChainLoss, TrainableNnet3
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.nnet3.files import load_nnet
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.train.chain.examples import Example
from kjuicer.train.chain.hmms import ChainExpander
from kjuicer.train.chain.options import FitOptions
from kjuicer.train.chain.supervision import Supervision
from kjuicer.train.chain.team import Team
from kjuicer.train.chain.timed_phones import TimedPhones
from kjuicer.train.chain.trainer import Tally, Trainer

UTTERANCES = 200
WIDTH, KALDIS_BATCH = 150, 64
KALDIS_COUNTS = (10, 18)
STEPS = 16


def kaldis_speed(model: Path, examples: list[Example], phones: dict, scratch: Path) -> float:
    def run(program: str, *arguments: object) -> float:
        return measure([kaldi_program(program), *arguments]).cpu

    def table(name: str) -> str:
        return f"ark:{scratch / name}"

    lines = (f"{key} {' ; '.join(f'{p} {n}' for p, _, n in own)}\n" for key, own in phones.items())
    (scratch / "phones").write_text("".join(lines))
    kaldiio.save_ark(str(scratch / "feats"), {x.utterance: x.features for x in examples})
    vectors = {x.utterance: x.ivectors.vectors for x in examples}
    kaldiio.save_ark(str(scratch / "ivectors"), vectors)
    network, factor = model / "final.mdl", "--frame-subsampling-factor=3"
    run("chain-get-supervision", factor, model / "tree", network, table("phones"), table("sup"))
    left, right = load_nnet(network).context
    shape = [f"--left-context={left}", f"--right-context={right}", f"--num-frames={WIDTH}", factor]
    ivectors = [f"--online-ivectors={table('ivectors')}", "--online-ivector-period=10"]
    run("nnet3-chain-get-egs", *shape, *ivectors, table("feats"), table("sup"), table("egs"))
    run("nnet3-am-copy", "--raw=true", network, scratch / "raw")
    options = ["--use-gpu=no", "--xent-regularize=0.1", "--leaky-hmm-coefficient=0.1"]
    seconds = []
    for count in KALDIS_COUNTS:
        run("nnet3-chain-subset-egs", f"--n={count * KALDIS_BATCH}", table("egs"), table("some"))
        run("nnet3-chain-merge-egs", f"--minibatch-size={KALDIS_BATCH}", table("some"), table("in"))
        files = [scratch / "raw", model / "den.fst", table("in"), scratch / "out"]
        seconds.append(run("nnet3-chain-train", *options, *files))
    return (KALDIS_COUNTS[1] - KALDIS_COUNTS[0]) * KALDIS_BATCH * WIDTH / (seconds[1] - seconds[0])


def our_speed(model: Path, examples: list[Example]) -> float:
    network = TrainableNnet3(load_nnet(model / "final.mdl"), 3, xent=True)
    options = FitOptions(num_epochs=1.0, learning_rate=0.001, chunk_width=WIDTH, bf16=False)
    loss, team = ChainLoss(model / "den.fst"), Team(torch.device("cpu"))
    trainer = Trainer(network, loss, examples, options, team, seed=0)
    trainer.step(1, Tally())
    seconds, _ = cpu_time(lambda: [trainer.step(2 + n, Tally()) for n in range(STEPS)])
    return STEPS * options.minibatch_size * WIDTH / seconds


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("alignments", type=Path, metavar="ALI_DIR")
    options = arguments.parse_args()
    torch.set_num_threads(1)
    model, rng = options.shared / "kaldi/librispeech/exp/chain", np.random.default_rng(0)
    gmm = TransitionModel.load(options.alignments / "final.mdl")
    tying = Tying(Tree.load(model / "tree"), TransitionModel.load(model / "final.mdl"))
    expander, examples, phones = ChainExpander(tying), [], {}
    for key, ids in islice(read_table(options.alignments / "ali.1.gz", INTEGERS), UTTERANCES):
        features = rng.standard_normal((len(ids), 40), np.float32)
        supervision = Supervision.of_phones(TimedPhones.of_alignment(ids, gmm), expander)
        examples.append(Example(key, key, features, Ivectors(features[::10], 10), supervision))
        phones[key] = gmm.split_to_phones(ids)
    with tempfile.TemporaryDirectory() as scratch:
        theirs = kaldis_speed(model, examples, phones, Path(scratch))
    ours = our_speed(model, examples)
    print(f"Frames a second: Kaldi {theirs:.0f}, kjuicer {ours:.0f}, {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
