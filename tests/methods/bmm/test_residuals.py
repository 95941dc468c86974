"""Choosing links on what the mixture leaves, and checking them on held-out frames."""

import numpy as np

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.methods.bmm.information import Frames, Information, pair_sums
from kjuicer.methods.bmm.options import CandidateOptions, SelectionOptions
from kjuicer.methods.bmm.residuals import checked, gaussian_sums, residual_sums
from kjuicer.methods.bmm.selection import select

WINDOW = CandidateOptions(past=1)
LIMITS = SelectionOptions(
    rank_by="information", min_information="0.02", max_confusable="inf", max_growth=99
)
COUNT, HELD = 8000, 2000


def links(information):
    return select(information, WINDOW, LIMITS, np.array([2])).links[0].tolist()


def test_only_the_link_that_adds_to_the_mixture_and_holds_is_chosen():
    """Element 0 just tells the Gaussian, 1 follows 2, and 3 follows 4 except where held out."""
    rng, is_held = np.random.default_rng(0), np.arange(COUNT) < HELD
    noise = rng.normal(size=(COUNT, 5))
    noise[1:, 1] += 0.6 * noise[:-1, 2]
    noise[1:, 3] += np.where(is_held[1:], -0.6, 0.6) * noise[:-1, 4]
    means = np.array([[-6.0, 1, 1, 1, 1], [6, 1, 1, 1, 1]])
    frames = Frames((noise + means[np.arange(COUNT) // 500 % 2]).astype(np.float32))
    gmms = DiagGmms.from_moments(np.array([0, 2]), np.full(2, 0.5), means, np.ones((2, 5)))
    parts = [np.where(is_held, -1, 0), np.where(is_held, 0, -1)]
    (sums, within), (held, _) = (pair_sums(frames, part, 1, 5, WINDOW) for part in parts)
    assert links(Information.of(sums, within, [[0]], WINDOW)) == [
        [0, -1, 0],
        [1, -1, 2],
        [3, -1, 4],
    ]

    sums, held = (
        residual_sums(own, gaussian_sums(frames, part, gmms, WINDOW), gmms, WINDOW)
        for own, part in zip((sums, held), parts, strict=True)
    )
    information = Information.of(sums, within, [[0]], WINDOW)
    assert links(information) == [[1, -1, 2], [3, -1, 4]]
    correlation = np.corrcoef(noise[HELD:, 1], noise[HELD - 1 : -1, 2])[0, 1]
    np.testing.assert_allclose(information.own[0, 1, 2], -0.5 * np.log(1 - correlation**2), 0.01)
    assert links(checked(information, sums, held, WINDOW)) == [[1, -1, 2]]
