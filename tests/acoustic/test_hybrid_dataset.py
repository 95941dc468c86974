import pickle

import numpy as np
import pytest
import torch
from lhotse import CutSet, Features, MonoCut, NumpyFilesWriter, SupervisionSegment
from lhotse.dataset import SimpleCutSampler

from kjuicer import KjuicerError
from kjuicer.acoustic.hybrid_dataset import PdfDataset
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table


@pytest.fixture(scope="module")
def pdfs(tiny_system):
    model = TransitionModel.load(tiny_system / "exp/tri1_ali/final.mdl")
    return {
        k: model.pdf[ids] for k, ids in read_table(tiny_system / "exp/tri1_ali/ali.1.gz", INTEGERS)
    }


@pytest.fixture
def cut_of(tmp_path):
    """Makes a cut whose one feature is the given value of each frame."""

    def make(name, values, supervision=None):
        writer, seconds = NumpyFilesWriter(tmp_path), len(values) / 100
        key = writer.write(name, np.float32(values)[:, None])
        place = writer.name, writer.storage_path, key
        features = Features("x", len(values), 1, 0.01, 16000, 0, seconds, *place)
        segments = [SupervisionSegment(supervision or name, name, 0, seconds)]
        return MonoCut(name, 0, seconds, 0, segments, features)

    return make


@pytest.mark.filterwarnings("ignore:.*(fork|worker)")
@pytest.mark.parametrize("subsampling", [1, 3])
def test_a_loader_pairs_each_frame_with_its_pdf(tiny_system, pdfs, cut_of, subsampling):
    cuts = CutSet.from_cuts(cut_of(name, pdfs[name]) for name in list(pdfs)[:7])
    dataset = pickle.loads(
        pickle.dumps(PdfDataset(tiny_system / "exp/tri1_ali", subsampling=subsampling))
    )
    sampler, seen = SimpleCutSampler(cuts, max_cuts=3), []
    for batch in torch.utils.data.DataLoader(dataset, None, sampler=sampler, num_workers=1):
        real = torch.arange(batch["inputs"].shape[1]) < batch["lengths"][:, None]
        wanted = batch["inputs"][..., 0].long().masked_fill(~real, -100)
        assert torch.equal(batch["targets"], wanted[:, ::subsampling])
        seen += batch["ids"]
    assert (seen, dataset.num_pdfs) == (list(pdfs)[:7], max(map(max, pdfs.values())) + 1)


def test_lhotses_extra_frames_at_the_edges_repeat_a_target(tiny_system, pdfs, cut_of):
    name, values = next(iter(pdfs.items()))
    padded = np.pad(values, 1, mode="edge")
    batch = PdfDataset(tiny_system / "exp/tri1_ali")[
        [cut_of(f"{name}-0", padded, supervision=name)]
    ]
    assert batch["targets"].tolist() == [padded.tolist()]


def test_cuts_that_do_not_fit_are_named_and_skipped(tiny_system, pdfs, cut_of, caplog, monkeypatch):
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    good, short = list(pdfs)[:2]
    cuts = [cut_of(good, pdfs[good]), cut_of(short, pdfs[short][:20]), cut_of("other", [1])]
    dataset = PdfDataset(tiny_system / "exp/tri1_ali")
    assert [cut.id for cut in dataset.usable(cuts)] == [good]
    assert f"{short}: it has 20 frames" in caplog.text and "skipped 2 of 3" in caplog.text
    with pytest.raises(KjuicerError, match=r"other: .* has no alignment"):
        dataset[cuts[2:]]
    with pytest.raises(KjuicerError, match="none of the 2 cuts"):
        dataset.usable(cuts[1:])
    with pytest.raises(KjuicerError, match="Lhotse sampler"):
        dataset[0]
