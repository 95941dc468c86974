"""The extractor's training, on speakers that are drawn from a known model."""

import numpy as np
import pytest
from scipy.linalg import subspace_angles

from kjuicer.acoustic.ivector.options import IvectorOptions
from kjuicer.train.ivector.extractor import UtteranceStats, train_extractor
from kjuicer.train.ivector.front_end import FrontEnd
from kjuicer.train.ivector.ubm import train_ubm

CENTRES = 12.0 * np.eye(3, 4)


def test_the_directions_and_the_sizes_of_the_speakers_differences_are_found():
    rng = np.random.default_rng(0)
    directions, utterances = 0.7 * rng.normal(size=(3, 4, 2)), []
    for _ in range(400):
        means = CENTRES + directions @ rng.normal(size=2)
        utterances.append((means[rng.integers(3, size=90)] + rng.normal(size=(90, 4))).astype("f"))
    ubm = train_ubm(utterances, 3, rng)
    order = ubm.means.argmax(axis=0)[:3]
    assert ubm.means[order] == pytest.approx(CENTRES, abs=0.3)
    stats = UtteranceStats.collect(
        ubm, ((x, x) for x in utterances), IvectorOptions(posterior_scale=1)
    )
    extractor = train_extractor(stats, 3, passes=15, seed=0)
    projections = extractor.projections.numpy()[order]
    assert projections[:, :, 0] * extractor.offset == pytest.approx(CENTRES, abs=0.3)
    found, wanted = projections[:, :, 1:].reshape(12, 2), directions.reshape(12, 2)
    assert subspace_angles(found, wanted).max() < 0.15
    assert np.linalg.norm(found) == pytest.approx(np.linalg.norm(wanted), rel=0.15)
    assert extractor.precisions.numpy() == pytest.approx(np.tile(np.eye(4), (3, 1, 1)), abs=0.1)


def test_pca_whitens_and_lda_finds_the_classes():
    rng = np.random.default_rng(0)
    classes = [rng.integers(2, size=500) for _ in range(8)]
    utterances = [
        (rng.normal(size=(500, 2)) * [9, 1] + np.outer(c, [0, 6])).astype("f") for c in classes
    ]
    by_pca = np.concatenate(list(map(FrontEnd.estimate(utterances).normalized, utterances)))
    assert np.cov(by_pca.T) == pytest.approx(np.eye(2), abs=0.01)
    by_lda = np.concatenate(
        list(map(FrontEnd.estimate(utterances, classes).normalized, utterances))
    )
    likeness = [abs(np.corrcoef(x[:, 0], np.concatenate(classes))[0, 1]) for x in (by_pca, by_lda)]
    assert likeness[0] < 0.1 and likeness[1] > 0.9
