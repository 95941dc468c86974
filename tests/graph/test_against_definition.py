"""Every kind of graph, on small random systems, against costs worked out from the definitions."""

import math

import numpy as np
import pytest
from pytest import approx

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.graph.dynamic import DynamicLexicon
from kjuicer.graph.hmm import make_transition_model, transition_costs
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.phones import mark_positions
from kjuicer.graph.training import TrainingGraphCompiler, add_transition_costs
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.tree import PDF_CLASS, Leaf, Split, Table, Tree
from kjuicer.io.tokens import writing
from kjuicer.steps.mkgraph import mkgraph
from kjuicer.steps.prepare_lang import LangOptions, prepare_lang
from tests.fst.paths import outputs_of, random_path

# Homophones, prefixes, one-phone words, two pronunciations, and a word that sounds like silence.
LEXICON = [
    ("<UNK>", 1.0, "SIL"),
    ("A", 1.0, "a"),
    ("AB", 0.5, "a b"),
    ("AB", 1.0, "a c b"),
    ("ABB", 1.0, "a b"),
    ("BCA", 0.25, "b c a"),
    ("C", 1.0, "c"),
]
NEW_WORDS = [(20, "a b"), (21, "a b"), (22, "b c a c"), (23, "b"), (24, "b c"), (2, "c c")]
TRANSITION_SCALE, LOOP_SCALE = 0.7, 0.3
CHAIN = (HmmState(0, 1, ((0, 0.6), (1, 0.4))), HmmState())
RETURNING = (
    HmmState(0, 0, ((1, 0.7), (2, 0.3))),
    HmmState(1, 1, ((0, 0.2), (1, 0.5), (2, 0.3))),
    HmmState(),
)


class System:
    def __init__(self, folder, width, central, marked, sil_prob, hmm):
        self.folder, self.marked, self.sil_prob = folder, marked, sil_prob
        self.rng = np.random.default_rng(width * 10 + central)
        (folder / "lexiconp.txt").write_text("".join(f"{w} {p} {s}\n" for w, p, s in LEXICON))
        (folder / "nonsilence_phones.txt").write_text("a\nb\nc\n")
        for name in ("silence_phones.txt", "optional_silence.txt"):
            (folder / name).write_text("SIL\n")
        options = LangOptions(position_dependent_phones=marked, sil_prob=sil_prob)
        prepare_lang(folder, "<UNK>", None, folder / "lang", options)
        self.lang = lang = Lang(folder / "lang")
        topology = lang.topology
        if hmm:
            topology = Topology((hmm,), dict.fromkeys(topology.phones, 0))
        phones, self.steps = topology.phones, 10 if hmm else 30
        classes = [range(topology.num_pdf_classes(phone)) for phone in phones]
        roots = [
            Table(PDF_CLASS, tuple(self.random_node(width, central, phones) for _ in each))
            for each in classes
        ]
        self.tree = Tree(width, central, Table(central, (None, *roots)))
        self.transitions = make_transition_model(self.tree, topology)
        self.tree.save(folder / "tree")
        with writing(folder / "final.mdl") as writer:
            self.transitions.write(writer)
        self.entries = [(lang.words.id(w), p, self.phone_ids(s)) for w, p, s in LEXICON]

    def phone_ids(self, text):
        names = mark_positions(text.split()) if self.marked else text.split()
        return [self.lang.phones.id(name) for name in names]

    def random_node(self, width, central, phones, depth=2):
        if depth == 0 or width == 1:
            return Leaf(int(self.rng.integers(8)))
        key = int(self.rng.choice([k for k in range(width) if k != central]))
        values = frozenset(p for p in [0, *phones] if self.rng.random() < 0.5)
        children = [self.random_node(width, central, phones, depth - 1) for _ in range(2)]
        return Split(key, values, *children)

    def build(self, dynamic, optimize="all"):
        options = GraphOptions(
            transition_scale=TRANSITION_SCALE, self_loop_scale=LOOP_SCALE, optimize=optimize
        )
        mkgraph(self.lang.directory, self.folder, self.folder / "graph", options, dynamic)
        return read_fst(self.folder / "graph" / ("HCL.fst" if dynamic else "HCLG.fst"))

    def tuple_row(self, phones, position, number):
        width, central = self.tree.context_width, self.tree.central_position
        window = ([0] * central + phones + [0] * width)[position : position + width]
        state = self.transitions.topology.states(phones[position])[number]
        pdfs = [self.tree.pdf(window, c) for c in (state.forward_class, state.self_loop_class)]
        return self.transitions.tuples.tolist().index([phones[position], number, *pdfs])

    def random_alignment(self, entries):
        """Transition-ids for up to three words, with each loop after its state's way out."""
        phones, ids, words = [], [], []
        for index in [None, *self.rng.integers(len(entries), size=self.rng.integers(1, 4))]:
            if index is not None:
                words.append(entries[index][0])
                phones += entries[index][2]
            phones += [self.lang.optional_silence] * (self.rng.random() < self.sil_prob)
        for position, phone in enumerate(phones):
            number, states = 0, self.transitions.topology.states(phone)
            while number != len(states) - 1:
                first = self.transitions.first_id[self.tuple_row(phones, position, number)]
                targets = [to for to, _ in states[number].transitions]
                to = self.rng.choice([to for to in targets if to != number])
                ids.append(first + targets.index(to))
                if number in targets:
                    ids += [first + targets.index(number)] * self.rng.integers(3)
                number = to
        return ids, tuple(words)

    def readings(self, ids, entries):
        """The cost of each word sequence for an alignment, which must fit the tree."""
        model, cost, phones, visits = self.transitions, 0.0, [], []
        at_edge = True
        for i in ids:
            moves = dict(model.topology.states(model.phone[i])[model.hmm_state[i]].transitions)
            stay = moves.get(model.hmm_state[i], 0)
            if model.is_self_loop[i]:
                cost -= LOOP_SCALE * math.log(stay)
            else:
                cost -= LOOP_SCALE * math.log(1 - stay)
                cost -= TRANSITION_SCALE * math.log(moves[model.destination[i]] / (1 - stay))
                phones += [int(model.phone[i])] * at_edge
                at_edge = bool(model.is_final[i])
            visits.append((len(phones) - 1, model.hmm_state[i], model.tuple_index[i]))
        assert all(self.tuple_row(phones, p, state) == row for p, state, row in set(visits))
        result = {}
        for words, more in self.parses(phones, entries):
            result[words] = min(result.get(words, math.inf), cost + more)
        return result

    def parses(self, phones, entries):
        choices = [(phones, -math.log(1 - self.sil_prob))]
        if self.sil_prob and phones[:1] == [self.lang.optional_silence]:
            choices.append((phones[1:], -math.log(self.sil_prob)))
        for rest, cost in choices:
            if not rest:
                yield (), cost
            for word, probability, sounds in entries:
                if rest[: len(sounds)] == sounds:
                    for words, more in self.parses(rest[len(sounds) :], entries):
                        yield (word, *words), cost + more - math.log(probability)

    def check(self, graph, entries, grammar_cost=lambda words: 0.0, rounds=12):
        """Both ways: the graph has what it should, and nothing else."""
        for _ in range(rounds):
            for ids, words in (
                self.random_alignment(entries),
                random_path(graph, self.rng, self.steps),
            ):
                readings = self.readings(ids, entries)
                assert words in readings
                expected = {w: cost + grammar_cost(w) for w, cost in readings.items()}
                expected = {w: cost for w, cost in expected.items() if cost < math.inf}
                assert outputs_of(graph, ids) == approx(expected, abs=0.01)


@pytest.fixture(
    params=[
        (1, 0, False, 0.0, None),
        (2, 1, True, 0.5, CHAIN),
        (2, 0, False, 0.3, RETURNING),
        (3, 1, True, 0.3, None),
        (3, 1, False, 0.5, CHAIN),
        (5, 2, False, 0.4, None),
    ],
    ids=lambda p: f"{p[0]}-{p[1]}-{p[2]}",
)
def system(request, tmp_path):
    return System(tmp_path, *request.param)


@pytest.mark.parametrize("optimize", ["all", "lexicon", "none"])
def test_static_graph(system, optimize):
    """G is a bigram with back-off: state 0 has the unigrams, and state w follows word w."""
    words, backoff = range(1, 7), system.lang.words.id("#0")
    arcs = [(0, w, w, w, 1 + w / 4) for w in words] + [(w, 0, backoff, 0, w / 8) for w in words]
    arcs += [(v, w, w, w, (v * w % 5) / 2) for v in words for w in words if (v + w) % 3 == 0]
    grammar = Fst.from_arcs(arcs, {0: 1.0, 2: 0.1})
    write_fst(system.lang.directory / "G.fst", grammar)
    plain = Fst.from_arcs([(a, b, o, o, w) for a, b, _, o, w in arcs], {0: 1.0, 2: 0.1})
    graph = system.build(False, optimize)
    system.check(graph, system.entries, lambda w: outputs_of(plain, w)[w], rounds=6)


def test_dynamic_graph_and_new_words(system):
    graph = system.build(True)
    system.check(graph, system.entries)
    lexicon = DynamicLexicon(system.folder / "graph", system.transitions)
    added = [(word, 1.0, system.phone_ids(sounds)) for word, sounds in NEW_WORDS]
    system.check(lexicon.with_words(NEW_WORDS), system.entries + added)
    assert lexicon.with_words([]).num_arcs == graph.num_arcs
    for bad, message in [("a x", "phone 'x'"), ("", "at least one phone"), ("#1", "phone '#1'")]:
        with pytest.raises(KjuicerError, match=message):
            lexicon.with_words([(20, bad)])


def test_training_graph(system):
    compiler = TrainingGraphCompiler(system.lang, system.tree, system.transitions)
    costs = transition_costs(system.transitions, TRANSITION_SCALE, LOOP_SCALE)
    for _ in range(8):
        ids, words = system.random_alignment(system.entries)
        graph = add_transition_costs(compiler.compile(words), costs)
        for labels in (ids, random_path(graph, system.rng)[0]):
            expected = system.readings(labels, system.entries)[words]
            assert outputs_of(graph, labels) == approx({words: expected}, abs=0.01)
    assert outputs_of(compiler.compile([]), []) == approx({(): -math.log(1 - system.sil_prob)})
    with pytest.raises(UtteranceError, match="cannot pronounce '<s>'"):
        compiler.compile(system.lang.word_ids(["A", "<s>"]))
