import numpy as np

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.methods.junction_tree.groups import update_for_group
from kjuicer.train.estimate import gmm_stats
from kjuicer.train.posteriors import PdfPosteriors


def test_rare_and_singular_states_fall_back_to_the_shared_model():
    shared, present = (
        DiagGmms.from_moments(np.arange(5), np.ones(4), np.full((4, 2), mean), np.ones((4, 2)))
        for mean in (0.0, 1.0)
    )
    pdfs = np.repeat([0, 1, 2], [200, 30, 200])
    features = np.random.default_rng(0).normal(3, 1, (len(pdfs), 2)).astype(np.float32)
    features[pdfs == 2, 1] = 0.5
    stats = gmm_stats(present, features, PdfPosteriors.of_alignment(pdfs))
    gmms, weak = update_for_group(shared, present, stats, 100)
    assert weak.tolist() == [False, True, True, True]
    np.testing.assert_allclose(gmms.means[0], features[:200].mean(axis=0), rtol=1e-5)
    assert np.array_equal(gmms.means[1:], shared.means[1:])
    assert np.array_equal(gmms.variances[1:], shared.variances[1:])
