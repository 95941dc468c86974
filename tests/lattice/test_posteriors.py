from collections import Counter

import numpy as np
import pytest

from kjuicer import UtteranceError
from kjuicer.lattice.posteriors import log_likelihood
from tests.lattice.examples import all_paths, lattice_of, random_lattice, weighted_paths


@pytest.mark.parametrize("seed", range(30))
def test_posteriors_are_sums_over_paths(seed):
    lattice = random_lattice(seed)
    by_arc, by_frame = np.zeros(len(lattice.arcs)), Counter()
    for path, posterior in weighted_paths(lattice, 0.3, 2):
        by_arc[path.arcs] += posterior
        by_frame.update(dict.fromkeys(enumerate(path.alignment), posterior))
    assert lattice.arc_posteriors(0.3, lm_scale=2) == pytest.approx(by_arc)
    frames, ids, weights = lattice.frame_posteriors(0.3, lm_scale=2)
    assert list(zip(frames, ids, strict=True)) == sorted(by_frame)
    assert weights == pytest.approx([by_frame[pair] for pair in sorted(by_frame)])
    total = np.logaddexp.reduce([-path.cost(0.3, 2) for path in all_paths(lattice)])
    assert log_likelihood(lattice, 0.3, 2) == pytest.approx(total)


@pytest.mark.parametrize("seed", range(30))
def test_times_and_depths(seed):
    lattice = random_lattice(seed)
    lengths = lattice.arcs["end"] - lattice.arcs["begin"]
    starts, depths = np.full(len(lengths), -1), np.zeros(lattice.num_frames, int)
    for path in all_paths(lattice):
        starts[path.arcs] = np.cumsum(lengths[path.arcs]) - lengths[path.arcs]
    for arc in np.flatnonzero(starts >= 0):
        depths[starts[arc] : starts[arc] + lengths[arc]] += 1
    assert lattice.arc_starts().tolist() == starts.tolist()
    assert lattice.frame_depths().tolist() == depths.tolist()


def test_large_costs_do_not_underflow():
    lattice = lattice_of([(0, 1, 1, 0, 1e6, [1]), (0, 1, 2, 0, 1e6, [2]), (1, -1, 0, 0, 0, [])])
    assert lattice.arc_posteriors() == pytest.approx([0.5, 0.5, 1])


def test_frames_need_paths_of_one_length():
    lattice = lattice_of([(0, 1, 1, 0, 0, [1]), (0, 1, 2, 0, 0, [1, 1]), (1, -1, 0, 0, 0, [])])
    with pytest.raises(UtteranceError, match="differ in their number of frames"):
        lattice.frame_posteriors()
