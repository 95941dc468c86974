"""Kaldi's AN4 chain system in Vosk's layouts. It is small enough for Vosk itself to be quick."""

import shutil

import pytest
import soundfile

from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX
from kjuicer.io.matrix import write_array
from kjuicer.io.table import read_table
from kjuicer.io.text import read_keyed
from kjuicer.io.tokens import writing
from tests.graph.lookahead_dirs import write_lookahead

MODEL_CONF = """--min-active=200
--max-active=3000
--beam=12.0
--lattice-beam=5.0
--acoustic-scale=1.0
--frame-subsampling-factor=3
--frames-per-chunk=24
--endpoint.silence-phones=1:2:3:4:5
--endpoint.rule2.min-trailing-silence=0.6
--endpoint.rule2.max-relative-cost=20
"""


@pytest.fixture(scope="session")
def clips(shared):
    """The text and the bytes of the samples of some utterances."""
    corpus, found = shared / "corpora" / "an4", {}
    texts, files = (read_keyed(corpus / "test" / name) for name in ("text", "wav.scp"))
    for key in list(texts)[:6]:
        samples, _ = soundfile.read(corpus / files[key].text, dtype="int16")
        found[texts[key].text] = samples.tobytes()
    return found


@pytest.fixture(scope="session")
def folder(an4, tmp_path_factory):
    """The new layout, with HCLr.fst and an ngram Gr.fst that lack the word ERASE."""
    root = tmp_path_factory.mktemp("vosk") / "vosk-model-small-en-us-0.1"
    write_lookahead(an4, "chain", root / "graph", without=["ERASE"], ngram=True)
    for name in ("am", "conf"):
        (root / name).mkdir()
    shutil.copyfile(an4 / "exp" / "chain" / "final.mdl", root / "am" / "final.mdl")
    shutil.copyfile(an4 / "conf" / "mfcc_hires.conf", root / "conf" / "mfcc.conf")
    (root / "conf" / "model.conf").write_text(MODEL_CONF)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(an4)
        table = read_table("scp:data/test_hires/feats.scp", MATRIX)
        stats = sum(cmvn_stats(features) for key, features in table if key.startswith("fcaw"))
    with writing(root / "am" / "global_cmvn.stats") as writer:
        write_array(writer, stats)
    return root


@pytest.fixture
def old_folder(folder, an4, tmp_path):
    """The old layout, with Kaldi's static graph of the unigram LM."""
    root, graph = tmp_path / "old", an4 / "exp" / "chain" / "graph"
    root.mkdir()
    for path in (*(folder / "am").iterdir(), folder / "conf" / "mfcc.conf"):
        shutil.copyfile(path, root / path.name)
    for path in (graph / "HCLG.fst", graph / "words.txt", graph / "phones" / "word_boundary.int"):
        shutil.copyfile(path, root / path.name)
    return root
