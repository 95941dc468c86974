import numpy as np

from kjuicer.acoustic.fmllr import Adapter
from kjuicer.train.fmllr import estimate_fmllr, fmllr_stats
from kjuicer.train.posteriors import PdfPosteriors
from tests.train.synthetic import random_gmms, sample


def test_it_finds_the_transform_that_training_does():
    rng = np.random.default_rng(0)
    gmms, guide = random_gmms(rng), random_gmms(rng)
    frames, pdfs = sample(gmms, rng, 1500)
    frames = (1.2 * frames + 0.3).astype(np.float32)
    stats = fmllr_stats(gmms, frames, PdfPosteriors.of_alignment(pdfs), (guide, frames))
    adapter = Adapter(gmms, guide)
    found = adapter.transform([(frames[:700], pdfs[:700]), (frames[700:], pdfs[700:])])
    np.testing.assert_allclose(found, estimate_fmllr({"a": stats})["a"], atol=1e-3)
    assert adapter.transform([(frames[:400], pdfs[:400])]) is None
    assert adapter.transform([(0 * frames, pdfs)]) is None
