"""The parts of training beside Kaldi's programs, on AN4's alignments and chain tree."""

import math
import re
import subprocess
from itertools import islice

import kaldiio
import numpy as np
import pytest
import torch

from kjuicer import ChainLoss, ChainNumerators, Fst, Lattice, read_fst, write_fst
from kjuicer.acoustic.nnet3.files import load_nnet
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.lattice.arcs import ARC
from kjuicer.train.chain.denominator import denominator_fst
from kjuicer.train.chain.hmms import ChainExpander
from kjuicer.train.chain.phone_lm import phone_lm
from kjuicer.train.chain.supervision import Supervision
from kjuicer.train.chain.timed_phones import TimedPhones

FRAMES = 20  # Of output, in one of Kaldi's examples.


class Kaldi:
    """Runs programs in a folder that has Kaldi's den.fst, and links to the two systems."""

    def __init__(self, programs, an4, folder):
        self.programs, self.folder, self.an4 = programs, folder, an4
        for name in ("chain", "tri1_ali"):
            (folder / name).symlink_to(an4 / "exp" / name)
        self.gmm_file = folder / "tri1_ali/final.mdl"
        self.gmm = TransitionModel.load(self.gmm_file)
        self.alignments = dict(read_table(folder / "tri1_ali/ali.1.gz", INTEGERS))
        chain = TransitionModel.load(folder / "chain/final.mdl")
        self.expander = ChainExpander(Tying(Tree.load(folder / "chain/tree"), chain))
        self.num_pdfs = chain.num_pdfs
        self.sentences = [
            [phone for phone, _, _ in self.gmm.split_to_phones(ids)]
            for ids in self.alignments.values()
        ]
        self.write("phones", dict(zip(self.alignments, self.sentences, strict=True)))
        self.run("chain-est-phone-lm --num-extra-lm-states=100000 ark:phones lm.fst")
        self.run("chain-make-den-fst chain/tree chain/final.mdl lm.fst den.fst norm.fst")

    def write(self, name, table):
        lines = (f"{key} {' '.join(map(str, values))}\n" for key, values in table.items())
        (self.folder / name).write_text("".join(lines))

    def run(self, command):
        program, *words = command.split()
        done = subprocess.run(
            [self.programs / program, *words], cwd=self.folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    def supervise(self, name, form):
        self.write("ali", {name: self.alignments[name]})
        self.run("ali-to-phones --write-lengths=true tri1_ali/final.mdl ark:ali ark:lengths")
        options = "--frame-subsampling-factor=3 --left-tolerance=5 --right-tolerance=5"
        self.run(
            f"chain-get-supervision {options} chain/tree chain/final.mdl ark:lengths {form}:sup"
        )


@pytest.fixture(scope="module")
def peer(kaldi, an4, tmp_path_factory):
    return Kaldi(kaldi, an4, tmp_path_factory.mktemp("kaldi"))


def supervisions_in(text):
    """The acceptors in Kaldi's text form of supervisions or examples."""
    for lines in re.findall(r"<End2End> F\s*\n(.*?)\n\s*\n", text, re.S):
        rows = [line.split() for line in lines.strip().splitlines()]
        arcs = [(*map(int, row[:4]), float((*row, 0)[4])) for row in rows if len(row) > 2]
        finals = {int(row[0]): float((*row, 0)[1]) for row in rows if len(row) <= 2}
        yield Fst.from_arcs(arcs, finals, arcs[0][0])


def path_cost(fst, labels):
    """Of all paths with these labels."""
    now = {fst.start: 1.0}
    for label in labels:
        after = {}
        for state, weight in now.items():
            for own, _, cost, target in fst.arcs_of(state).tolist():
                if own == label:
                    after[target] = after.get(target, 0) + weight * math.exp(-cost)
        now = after
    return -math.log(sum(weight * math.exp(-fst.finals[state]) for state, weight in now.items()))


def test_the_objective_and_the_gradient_are_kaldis(peer):
    """Kaldi's network is a table of each frame's scores, so its update is the gradient."""
    name = max(peer.alignments, key=lambda key: len(peer.alignments[key]))
    frames = len(peer.alignments[name])
    peer.supervise(name, "ark")
    one_hot = np.eye(FRAMES, dtype=np.float32)[np.arange(frames) // 3 % FRAMES]
    kaldiio.save_ark(str(peer.folder / "feats"), {name: one_hot})
    peer.run(
        f"nnet3-chain-get-egs --frame-subsampling-factor=3 --num-frames={3 * FRAMES} "
        "--compress=false norm.fst ark:feats ark:sup ark:egs"
    )
    peer.run("nnet3-chain-subset-egs --n=1 --srand=3 ark:egs ark:one")
    text = peer.run("nnet3-chain-copy-egs ark:one ark,t:-")
    (numerator,) = supervisions_in(text)
    inputs = np.array(re.search(r"\[(.*?)\]", text, re.S)[1].split(), float).reshape(-1, FRAMES)
    rows = inputs[::3].argmax(1)
    assert sorted(rows) == list(range(FRAMES))

    table = np.random.default_rng(0).normal(0, 2, (peer.num_pdfs, FRAMES + 1)).astype(np.float32)
    table[:, -1] = 0
    kaldiio.save_mat(str(peer.folder / "table"), table)
    (peer.folder / "config").write_text(
        f"input-node name=input dim={FRAMES}\n"
        "component name=a type=AffineComponent matrix=table learning-rate=1 max-change=0\n"
        "component-node name=a component=a input=input\n"
        "output-node name=output input=a objective=linear\n"
    )
    peer.run("nnet3-init config before.raw")
    log = peer.run(
        "nnet3-chain-train --use-gpu=no --max-param-change=0 --leaky-hmm-coefficient=0.1 "
        "--l2-regularize=0.01 --apply-deriv-weights=false before.raw den.fst ark:one after.raw"
    )
    objective, penalty = map(float, re.search(r"'output' is (\S+) \+ (\S+) =", log).groups())
    change = (
        load_nnet(peer.folder / "after.raw").components["a"].get("LinearParams") - table[:, :-1]
    )

    for native in (True, False):
        scores = torch.tensor(table.T[rows][None], requires_grad=True)
        loss = ChainLoss(peer.folder / "den.fst", native=native, l2_regularize=0.01)
        terms = loss.terms(scores, [numerator])
        terms.loss.backward()
        errors = np.abs(scores.grad[0].numpy() + change.T[rows])
        assert terms.objective / FRAMES == pytest.approx(objective, abs=1e-4)
        assert -terms.loss.item() / FRAMES == pytest.approx(objective + penalty, abs=1e-4)
        assert errors.max() < 1e-4 and np.abs(change).max() > 0.5


def test_an_alignment_allows_the_paths_that_kaldi_allows(peer):
    """With a flat denominator, the same paths give the same loss. Kaldi lets a phone take the times
    of its like nearby, so the utterances are ones in which no phone comes twice within five."""
    flat = Fst.from_arcs([(0, 0, n + 1, n + 1, 0.0) for n in range(peer.num_pdfs)], {0: 0.0})
    numerators = ChainNumerators(peer.an4 / "data/lang", peer.folder / "chain")
    names = (
        name
        for name, phones in zip(peer.alignments, peer.sentences, strict=True)
        if len(phones) > 12 and all(p not in phones[n + 1 : n + 5] for n, p in enumerate(phones))
    )
    for name in islice(names, 3):
        peer.supervise(name, "ark,t")
        (theirs,) = supervisions_in((peer.folder / "sup").read_text())
        ours = numerators.of_alignment(peer.alignments[name], peer.gmm_file)
        scores = torch.randn(1, -(-len(peer.alignments[name]) // 3), peer.num_pdfs)
        wanted, found = (ChainLoss(flat)(scores, [one]).item() for one in (theirs, ours))
        assert wanted > 0 and found == pytest.approx(wanted, abs=1e-3)


def test_every_chunk_of_an_utterance_has_a_path_and_no_more_than_all_the_probability(peer):
    fst = denominator_fst(peer.sentences, peer.expander, 100)
    ids = max(peer.alignments.values(), key=len)
    whole = Supervision.of_phones(TimedPhones.of_alignment(ids, peer.gmm), peer.expander)
    starts = range(0, len(ids) - 3 * FRAMES + 3, 7)
    chunks = [whole.numerator(start, FRAMES, 3, (5, 5)) for start in starts]
    # Scores that follow the alignment leave the rivals little, unless the times are wrong.
    scores = torch.zeros(len(chunks), FRAMES, peer.num_pdfs)
    for row, start in zip(scores, starts, strict=True):
        for source, target, pdf, first, end, _ in whole.arcs.tolist():
            begin, stop = (max(-((start - time) // 3), 0) for time in (first, end))
            is_first = source != target and first > start - 3
            if is_first or source == target:
                row[begin : begin + 1 if is_first else stop, pdf] = 20
    terms = ChainLoss(fst, leaky_hmm_coefficient=1e-9).terms(scores, chunks)
    assert terms.misfits == []
    assert -0.1 < terms.objective / terms.frames <= 0


def test_a_lattice_allows_what_its_alignments_allow(peer):
    short = {}
    for ids in peer.alignments.values():
        short.setdefault(len(ids), []).append(ids)
    first, second = next(own for own in short.values() if len(own) > 1)[:2]
    size = len(first)  # The arcs end in the middle of phones, as a decoder's do.
    rows = [(0, 1, 0, 0, 0, 0, 31), (0, 2, 0, 0, 0, size, size + 50), (1, 3, 0, 0, 0, 31, size)]
    rows += [(2, -1, 0, 0, 0, size + 50, 2 * size), (3, -1, 0, 0, 0, 0, 0)]
    lattice = Lattice(0, 4, np.array(rows, ARC), np.concatenate([first, second]))
    numerators = ChainNumerators(peer.an4 / "data/lang", peer.folder / "chain")
    loss, scores = ChainLoss(peer.folder / "den.fst"), torch.randn(1, -(-size // 3), peer.num_pdfs)
    scores /= 100
    each = [-loss(scores, [numerators.of_alignment(x, peer.gmm_file)]) for x in (first, second)]
    both = -loss(scores, [numerators.of_lattice(lattice, peer.gmm_file)])
    assert both.item() == pytest.approx(torch.logaddexp(*each).item(), abs=1e-3)
    phones = TimedPhones.of_lattice(lattice, peer.gmm)
    segments = {(p, t, t + n) for x in (first, second) for p, t, n in peer.gmm.split_to_phones(x)}
    assert set(zip(phones.phones, phones.starts, phones.ends, strict=True)) == {
        (0, 0, 0),
        *segments,
    }


def test_the_phone_lm_and_the_denominator_weigh_paths_as_kaldis_do(peer):
    ours, theirs = phone_lm(peer.sentences, 100_000), read_fst(peer.folder / "lm.fst")
    graphs = (
        denominator_fst(peer.sentences, peer.expander, 100_000),
        read_fst(peer.folder / "den.fst"),
    )
    write_fst(peer.folder / "ours.fst", graphs[0])
    assert "# of input epsilons                               0" in peer.run("fstinfo ours.fst")
    for phones, ids in islice(
        zip(peer.sentences, peer.alignments.values(), strict=True), 0, 900, 90
    ):
        assert path_cost(ours, phones) == pytest.approx(path_cost(theirs, phones), abs=1e-3)
        arcs = Supervision.of_phones(TimedPhones.of_alignment(ids, peer.gmm), peer.expander).arcs
        labels = (
            arcs["pdf"][np.lexsort((arcs["source"] == arcs["target"], arcs["first"]))] + 1
        ).tolist()
        # Kaldi rounds its weights to a hundredth.
        assert path_cost(graphs[0], labels) == pytest.approx(path_cost(graphs[1], labels), abs=0.2)
