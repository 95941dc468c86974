import numpy as np
import pytest

from kjuicer.errors import UtteranceError
from kjuicer.hmm.topology import Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.train.contexts import PathReader, PathWriter, even_path
from kjuicer.train.options import ContextOptions, TreeOptions
from kjuicer.train.questions import find_questions
from kjuicer.train.tree_building import Root, build_tree, monophone_tree
from kjuicer.train.tree_stats import HIDDEN, TreeStats, tree_stats
from tests.train.synthetic import topology

PHONES = [1, 2, 3, 4]
QUINPHONES = TreeOptions(context_opts="--context-width 5 --central-position=2")


def stats_of(events, means, count=50.0):
    means = np.asarray(means, float)
    sums = count * np.column_stack([means, means**2 + 1, np.ones(len(means))])
    return TreeStats(np.asarray(events, np.int32), sums)


def test_questions_group_the_phones_that_sound_alike():
    stats = stats_of([(p, 0) for p in PHONES], [0, 9, 0.5, 9.5])
    questions = find_questions(stats, 0, [[1], [2], [3], [4], [5, 6]], np.random.default_rng(0))
    assert set(questions) == set(map(frozenset, [{1, 3}, {2, 4}, {1}, {2}, {3}, {4}, {5, 6}]))


def planted_tree(max_leaves, options=QUINPHONES):
    """Phone 1 sounds higher if just one of its second neighbours is 1 or 2; phone 2 by state."""
    events = [(a, 1, p, 1, b, c) for a in PHONES for b in PHONES for p in (1, 2) for c in (0, 1)]
    means = [9 * ((a < 3) != (b < 4)) if p == 1 else 3 * c for a, _, p, _, b, c in events]
    roots = [Root([1], True, True), Root([2], True, True), Root([3, 4], False, False)]
    questions = [frozenset({1, 2}), frozenset({4}), frozenset({1, 3})]
    stats = stats_of(events, means, 500.0)
    return (
        *build_tree(stats, roots, questions, topology(2, PHONES), max_leaves, options),
        events,
        means,
    )


def test_a_tree_finds_planted_contexts_and_merges_equal_leaves():
    tree, sums, events, means = planted_tree(100)
    assert (tree.context_width, tree.central_position, tree.num_pdfs) == (5, 2, 6)
    pdfs = [tree.pdf(event[:-1], event[-1]) for event in events]
    np.testing.assert_allclose(sums[pdfs, 0] / sums[pdfs, -1], means)
    assert [tree.pdf((1, 1, 4, 1, 1), c) for c in (0, 1)] == [4, 5]


def test_a_tree_obeys_its_limits():
    assert planted_tree(5)[0].num_pdfs == 5
    context = QUINPHONES.context_opts
    assert planted_tree(100, TreeOptions(context_opts=context, cluster_thresh=0))[0].num_pdfs == 8
    assert planted_tree(100, TreeOptions(context_opts=context, split_thresh=1e9))[0].num_pdfs == 4


@pytest.fixture(scope="module")
def kaldi(an4):
    folder = an4 / "exp" / "tri1_ali"
    alignments = [ids for _, ids in read_table(folder / "ali.1.gz", INTEGERS)][::20]
    return Tree.load(folder / "tree"), TransitionModel.load(folder / "final.mdl"), alignments


def test_kaldis_alignments_survive_a_trip_through_its_monophones(an4, kaldi):
    tree, transitions, alignments = kaldi
    mono_tree = Tree.load(an4 / "exp/mono/tree")
    mono = TransitionModel.load(an4 / "exp/mono/final.mdl")
    down = PathReader(transitions, mono.topology), PathWriter(mono_tree, mono)
    up = PathReader(mono, mono.topology), PathWriter(tree, transitions)
    for ids in alignments:
        simple = down[1].alignment(down[0].path(ids))
        assert mono.split_to_phones(simple) == transitions.split_to_phones(ids)
        assert np.array_equal(up[1].alignment(up[0].path(simple)), ids)


def test_the_monophone_tree_is_kaldis(an4):
    lang, theirs = an4 / "data" / "lang", Tree.load(an4 / "exp/mono/tree")
    lines = (lang / "phones" / "sets.int").read_text().splitlines()
    topo = Topology.load(lang / "topo")
    ours = monophone_tree([list(map(int, line.split())) for line in lines], topo)
    events = [((p,), c) for p in topo.phones for c in range(topo.num_pdf_classes(p))]
    assert [ours.pdf(*event) for event in events] == [theirs.pdf(*event) for event in events]


def test_tree_statistics_fall_into_the_leaves_that_kaldi_aligned_to(kaldi):
    tree, transitions, alignments = kaldi
    reader, pdfs = (
        PathReader(transitions, transitions.topology),
        transitions.pdf[np.concatenate(alignments)],
    )
    features, paths = pdfs[:, None].astype(np.float32), list(map(reader.path, alignments))
    half = sum(map(len, alignments[:9]))
    parts = (features[:half], paths[:9]), (features[half:], paths[9:])
    first, second = (tree_stats(*part, reader, ContextOptions(), range(1, 6)) for part in parts)
    stats = first + second
    assert len(np.unique(stats.events, axis=0)) == len(stats.events)
    assert stats.sums[:, -1].sum() == len(pdfs)
    assert np.array_equal(stats.events[:, 0] == HIDDEN, stats.events[:, 1] < 6)
    leaves = [tree.pdf(event[:-1], event[-1]) for event in stats.events.tolist()]
    np.testing.assert_allclose(stats.sums[:, 0] / stats.sums[:, -1], leaves)


def test_phones_keep_their_frames_in_another_topology(tiny_system):
    transitions = TransitionModel.load(tiny_system / "exp/tri1_ali/final.mdl")
    alignments = [ids for _, ids in read_table(tiny_system / "exp/tri1_ali/ali.1.gz", INTEGERS)]
    phones = transitions.topology.phones
    single = TransitionModel(topology(1, phones), [(p, 0, p - 1, p - 1) for p in phones])
    writer = PathWriter(monophone_tree([[p] for p in phones], single.topology), single)
    moved = writer.alignment(PathReader(transitions, single.topology).path(alignments[1]))
    assert single.split_to_phones(moved) == transitions.split_to_phones(alignments[1])
    silence = transitions.topology.states(1)
    assert even_path(silence, 3)[0].tolist() == [0, 3, 4]
    assert even_path(silence, 10)[0].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    with pytest.raises(UtteranceError, match="does not fit"):
        even_path(silence, 2)
