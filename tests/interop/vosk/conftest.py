"""The tiny tiny's chain system in Vosk's layouts. Vosk itself is quick on it."""

import shutil

import numpy as np
import pytest

from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX
from kjuicer.io.matrix import write_array
from kjuicer.io.table import read_table
from kjuicer.io.tokens import writing
from tests.graph.lookahead_dirs import write_lookahead
from tests.tiny.speech import Voice, say

TEXTS = [
    "RUBOUT THREE NINE ONE",
    "ERASE C Q F SEVEN",
    "B A Q G FIVE THREE",
    "GO",
    "STOP TWO YES SIX FOUR",
]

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
def clips():
    """The text and the bytes of the samples of some utterances."""
    rng, found = np.random.default_rng(0), {}
    for text in TEXTS:
        samples, _ = say(text.split(), Voice(pitch=200, stretch=1.03), rng)
        found[text] = (32768 * samples).astype(np.int16).tobytes()
    return found


@pytest.fixture(scope="session")
def folder(tiny_system, tmp_path_factory):
    """The new layout, with HCLr.fst and an ngram Gr.fst that lack the word ERASE."""
    root = tmp_path_factory.mktemp("vosk") / "vosk-model-small-en-us-0.1"
    write_lookahead(tiny_system, "chain", root / "graph", without=["ERASE"], ngram=True)
    for name in ("am", "conf"):
        (root / name).mkdir()
    shutil.copyfile(tiny_system / "exp" / "chain" / "final.mdl", root / "am" / "final.mdl")
    shutil.copyfile(tiny_system / "conf" / "mfcc_hires.conf", root / "conf" / "mfcc.conf")
    (root / "conf" / "model.conf").write_text(MODEL_CONF)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tiny_system)
        table = read_table("scp:data/test_hires/feats.scp", MATRIX)
        stats = sum(cmvn_stats(features) for key, features in table if key.startswith("eve"))
    with writing(root / "am" / "global_cmvn.stats") as writer:
        write_array(writer, stats)
    return root


@pytest.fixture
def old_folder(folder, tiny_system, tmp_path):
    """The old layout, with a static graph of the unigram LM."""
    root, graph = tmp_path / "old", tiny_system / "exp" / "chain" / "graph"
    root.mkdir()
    for path in (*(folder / "am").iterdir(), folder / "conf" / "mfcc.conf"):
        shutil.copyfile(path, root / path.name)
    for path in (graph / "HCLG.fst", graph / "words.txt", graph / "phones" / "word_boundary.int"):
        shutil.copyfile(path, root / path.name)
    return root
