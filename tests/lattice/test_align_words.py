from itertools import groupby, islice

import numpy as np
import pytest

from kjuicer import KjuicerError, UtteranceError, read_lattices
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.align_words import WordAligner
from kjuicer.lattice.word_times import WordTimer
from tests.lattice.examples import all_paths, lattice_of


def system(tiny_system, name="tri1", **options):
    model, graph = (
        TransitionModel.load(tiny_system / f"exp/{name}/final.mdl"),
        tiny_system / f"exp/{name}/graph",
    )
    return WordAligner(model, graph / "phones/word_boundary.int", **options), WordTimer(
        graph, model
    )


def lattices(tiny_system, name="tri1", count=1):
    table = read_lattices(tiny_system / f"exp/{name}/decode_test/lat.1.gz")
    return [lattice for _, lattice in islice(table, count)]


def linear(words, alignment):
    """All the labels first, and all the frames on the final weight."""
    rows = [(state, state + 1, word, 1, 1, []) for state, word in enumerate(words)]
    return lattice_of([*rows, (len(words), -1, 0, 1, 1, alignment)])


def spans(lattice, arcs):
    """The word, first frame and end of each of these arcs that has a word."""
    starts = lattice.arc_starts()[arcs]
    rows = zip(lattice.arcs[arcs][["word", "begin", "end"]].tolist(), starts, strict=True)
    return [(word, start, start + end - begin) for (word, begin, end), start in rows if word]


@pytest.mark.parametrize(("name", "scale"), [("tri1", 1 / 12), ("chain", 0.1)])
def test_every_path_keeps_its_costs_and_gets_its_word_times(tiny_system, name, scale):
    aligner, timer = system(tiny_system, name)
    checked = 0
    for lattice in lattices(tiny_system, name, 12):
        lattice = lattice.prune(5, scale)
        aligned = lattice.align_words(aligner)
        before = {tuple(path.words): path for path in all_paths(lattice)}
        for path in all_paths(aligned):
            old = before.pop(tuple(path.words))
            assert path.alignment == old.alignment
            assert (path.graph, path.acoustic) == pytest.approx((old.graph, old.acoustic))
            assert [span[1:] for span in spans(aligned, path.arcs)] == timer.frames(path)
            checked += 1
        assert not before
    assert checked > 12  # Some lattices have several paths.


def test_audio_that_stops_inside_a_word(tiny_system):
    aligner, timer = system(tiny_system, silence_label=500, partial_word_label=600)
    best = lattices(tiny_system)[0].best_path(1 / 12)
    start, end = timer.frames(best)[1]

    def last_arc(num_words, num_frames):
        cut = linear(best.words[:num_words], best.alignment[:num_frames])
        aligned, is_whole = aligner.aligned(cut)
        assert aligned.best_path().cost() == cut.best_path().cost()
        return *spans(aligned, slice(None))[-1], is_whole

    assert last_arc(2, end) == (best.words[1], start, end, True)
    assert last_arc(2, start + 5) == (best.words[1], start, start + 5, False)
    assert last_arc(3, start + 5) == (best.words[1], start, start + 5, False)
    assert last_arc(1, start + 5) == (600, start, start + 5, False)
    first = timer.frames(best)[0][0]
    assert last_arc(0, first) == (500, 0, first, True)


def test_self_loops_before_their_transitions(tiny_system):
    best = lattices(tiny_system)[0].best_path(1 / 12)
    states = TransitionModel.load(tiny_system / "exp/tri1/final.mdl").tuple_index
    runs = [list(run) for _, run in groupby(best.alignment, states.__getitem__)]
    plain = linear(best.words, np.concatenate([run[::-1] for run in runs]))
    aligner, timer = system(tiny_system, reorder=False)
    aligned = plain.align_words(aligner)
    assert [span[1:] for span in spans(aligned, slice(None))] == timer.frames(best)
    with pytest.raises(UtteranceError, match="reorder"):
        lattices(tiny_system)[0].align_words(aligner)


def test_growth_has_limits(tiny_system):
    silence = lattices(tiny_system)[0].best_path(1 / 12).alignment[0]
    rows = [(state, state + 1, 0, cost, 0, [silence]) for state in range(60) for cost in (1, 2)]
    with pytest.raises(UtteranceError, match="determinize or prune"):
        lattice_of([*rows, (60, -1, 0, 0, 0, [])]).align_words(system(tiny_system)[0])
    wide = [(0, 1, word, 0, 0, []) for word in range(1, 1200)]
    best = lattices(tiny_system)[0].best_path(1 / 12)
    lattice = lattice_of([*wide, (1, -1, 0, 0, 0, best.alignment[:75])])
    assert len(lattice.align_words(system(tiny_system)[0]).nbest(2000)) == 1199
    with pytest.raises(UtteranceError, match="too large"):
        lattice.align_words(system(tiny_system, max_expand=2)[0])


def test_files_of_another_system(tiny_system, tmp_path):
    with pytest.raises(KjuicerError, match="use the model that made"):
        linear([1], [10**6]).align_words(system(tiny_system)[0])
    (tmp_path / "few.int").write_text("1 nonword\n")
    with pytest.raises(KjuicerError, match="phone 2 is not listed"):
        WordAligner(tiny_system / "exp/tri1/final.mdl", tmp_path / "few.int")
