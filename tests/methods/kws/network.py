"""Tiny models, and equation 3 worked out over its variables with no graph."""

import itertools
import math

import numpy as np

from kjuicer.graph.hmm import make_transition_model
from kjuicer.graph.tying import Tying
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.tree import Leaf, Table, Tree
from kjuicer.io.symbols import SymbolTable
from kjuicer.methods.kws.graph import Garbage, keyword_graph
from kjuicer.methods.kws.keywords import Lexicon, keyword_lines, pronounced
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.phones import PhoneSet

NAMES = ["<eps>", "sil", "a", "b"]
PHONES = (1, 2, 3)
CONTEXTS = {"monophones": (1, 0), "biphones": (2, 1), "triphones": (3, 1)}
FLOOR = 3


class Tiny:
    """Three phones of one or two states, with a pdf for each state in each context."""

    def __init__(self, seed, context, keywords=None, trade_off=None, garbage="bigram"):
        self.rng = rng = np.random.default_rng(seed)
        self.width, self.central = CONTEXTS[context]
        self.stay = {q: rng.uniform(0.2, 0.8, 1 + (q == 3)).tolist() for q in PHONES}
        self.counts, self.garbage = rng.integers(0, 12, (4, 4)), garbage
        self.a = rng.uniform(-1, 2) if trade_off is None else trade_off
        self.keywords = keywords or [
            list({tuple(rng.choice(PHONES, rng.integers(1, 4)).tolist()) for _ in range(2)})
            for _ in range(rng.integers(1, 4))
        ]
        self.pdfs = {}
        tree = Tree(self.width, self.central, self._node(()))
        entries = tuple(
            (*(HmmState(s, s, ((s, p), (s + 1, 1 - p))) for s, p in enumerate(stay)), HmmState())
            for stay in self.stay.values()
        )
        transitions = make_transition_model(tree, Topology(entries, {q: q - 1 for q in PHONES}))
        phones = PhoneSet(SymbolTable(NAMES), PHONES)
        lines = keyword_lines(
            f"k{w} = " + " ".join(NAMES[q] for q in spelled)
            for w, forms in enumerate(self.keywords, 1)
            for spelled in forms
        )
        options = (
            SpotOptions(garbage="loop") if garbage == "loop" else SpotOptions(bigram_floor=FLOOR)
        )
        self.graph = keyword_graph(
            pronounced(lines, Lexicon(None), phones),
            phones,
            Garbage.of_pairs(self.counts.astype(float), phones, options),
            Tying(tree, transitions),
            self.a,
        )

    def _node(self, window):
        if len(window) < self.width:
            edge = None if len(window) == self.central else self._node((*window, 0))
            return Table(len(window), (edge, *(self._node((*window, q)) for q in PHONES)))
        states = range(len(self.stay[window[self.central]]))
        pdfs = [self.pdfs.setdefault((window, s), len(self.pdfs)) for s in states]
        return Table(-1, tuple(map(Leaf, pdfs)))

    def scores(self, num_frames):
        return self.rng.normal(0, 2, (num_frames, len(self.pdfs))).astype(np.float32)

    def _bigram(self, before, q):
        if self.garbage == "loop":
            return 1
        if before is None:
            return 1 / len(PHONES)
        row = {j: max(self.counts[before, j], FLOOR) * (j != before) for j in PHONES}
        return row[q] / sum(row.values())

    def _new_words(self, before):
        """w, the phones that it fixes, and their probability, by equations 4, 5 and 7."""
        total = len(self.keywords) * 10**self.a + 1
        for q in PHONES:
            yield 0, (q,), self._bigram(before, q) / total
        for w, forms in enumerate(self.keywords, 1):
            for spelled in forms:
                yield w, spelled, 10**self.a / total / len(forms)

    def _assignments(self, left, before=None):
        """Each frame's (w, spelling, w_ps, q, q_ps, s_tr, q_tr, w_tr), and their probability."""
        if left == 0:
            yield from [((), 1.0)] * before[-1]
            return
        if before is None or before[-1]:
            choices = [(w, s, 0, 0, p) for w, s, p in self._new_words(before and before[3])]
        else:
            w, spelled, w_ps, _, q_ps, s_tr, q_tr, _ = before
            choices = [(w, spelled, w_ps + q_tr, 0 if q_tr else q_ps + s_tr, 1.0)]
        for (w, spelled, w_ps, q_ps, p), s_tr in itertools.product(choices, (0, 1)):
            q = spelled[w_ps]
            q_tr = s_tr and q_ps == len(self.stay[q]) - 1
            frame = w, spelled, w_ps, q, q_ps, s_tr, q_tr, q_tr and w_ps == len(spelled) - 1
            p *= abs(s_tr - self.stay[q][q_ps])
            for rest, later in self._assignments(left - 1, frame) if p else ():
                yield (frame, *rest), p * later

    def paths(self, scores):
        """The log-probability of every assignment, with its keywords as (first, end, w)."""
        for frames, probability in self._assignments(len(scores)):
            said = [0] * self.central + [f[3] for f in frames if f[6]] + [0]
            total, hits, phone, first = math.log(probability), [], 0, 0
            for t, (w, _, _, _, q_ps, _, q_tr, w_tr) in enumerate(frames):
                total += float(scores[t, self.pdfs[tuple(said[phone : phone + self.width]), q_ps]])
                phone += q_tr
                if w_tr:
                    hits += [(first, t + 1, w)] * (w > 0)
                    first = t + 1
            yield total, hits
