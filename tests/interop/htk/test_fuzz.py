"""Damaged HTK files are used or refused with a KjuicerError, in little memory."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

from kjuicer.graph.lang import Lang
from kjuicer.hmm.tree import Leaf, Tree
from kjuicer.interop.htk.bigrams import read_matrix
from kjuicer.interop.htk.config import read_htk_config
from kjuicer.interop.htk.contexts import ContextOptions, Contexts
from kjuicer.interop.htk.dictionary import read_htk_dictionary
from kjuicer.interop.htk.import_data_step import HtkDataOptions, import_htk_data
from kjuicer.interop.htk.labels import LabelIndex, read_mlf
from kjuicer.interop.htk.lexicon import HtkLexicon, LexiconOptions
from kjuicer.interop.htk.mmf_reader import read_mmf
from kjuicer.interop.htk.mmf_writer import write_mmf
from kjuicer.interop.htk.model import convert_models
from kjuicer.interop.htk.names import read_tied_list
from kjuicer.interop.htk.networks import read_network
from kjuicer.io.symbols import SymbolTable
from tests.interop.htk.systems import System
from tests.interop.htk.test_features import NOISE
from tests.interop.htk.test_files import MLF, MMF, parameter_file
from tests.interop.htk.test_grammars import MATRIX, NESTED
from tests.test_fuzz import fuzz

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MIXTURES = """~u m <MEAN> 2 0 1 ~v v <VARIANCE> 2 1 1 ~m g ~u m ~v v
~t t <TRANSP> 4 0 0.5 0.5 0  0 0.5 0.25 0.25  0 0 0.5 0.5  0 0 0 0
~h a <BEGINHMM> <NUMSTATES> 4 <STATE> 2 <NUMMIXES> 2 <MIXTURE> 1 0.5 ~m g
<MIXTURE> 2 0.5 ~u m ~v v <STATE> 3 ~s "café" ~t t <ENDHMM>
"""
CONFIG = """SOURCERATE = 625
TARGETKIND = MFCC_E_D_Z
WINDOWSIZE = 250000.0
TARGETRATE = 100000
NUMCHANS = 24
HIFREQ = 4000
CEPLIFTER = 22
DELTAWINDOW = 2
"""


@pytest.fixture(autouse=True)
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def convert(logical):
    contexts = Contexts(logical, "list", ContextOptions())
    phones = SymbolTable(["<eps>", *(f"{p}{m}" for p in contexts.models for m in ("_B", "_E"))])
    convert_models(contexts, {p: [f"{p}_B", f"{p}_E"] for p in contexts.models}, phones)


@pytest.mark.parametrize("binary", [False, True])
def test_models(tmp_path, binary):
    (tmp_path / "mmf").write_text(MMF + MIXTURES)
    if binary:
        write_mmf(tmp_path / "mmf", read_mmf([tmp_path / "mmf"]), binary)
    fuzz(tmp_path / "mmf", lambda path: convert(read_mmf([path]).hmms))


def test_tied_lists(tmp_path):
    (tmp_path / "mmf").write_text(MMF + MIXTURES)
    (tmp_path / "list").write_text('sil\nsp sil\nsil-a+a a\n"a-a+sil" a\na\n')
    physical = read_mmf([tmp_path / "mmf"]).hmms
    fuzz(tmp_path / "list", lambda path: convert(read_tied_list(path, physical)))


def test_dictionaries(tmp_path):
    System(tmp_path, (1, 1), False)
    logical = read_tied_list(tmp_path / "tiedlist", read_mmf([tmp_path / "hmmdefs"]).hmms)
    contexts = Contexts(logical, "list", ContextOptions())
    fuzz(
        tmp_path / "dict",
        lambda path: HtkLexicon(read_htk_dictionary(path), contexts, LexiconOptions()),
    )


def test_trees_with_context_free_phones(tmp_path):
    Tree(3, 1, Leaf(0), (2, 3)).save(tmp_path / "tree")
    fuzz(tmp_path / "tree", Tree.load)


def test_labels_and_configs(tmp_path):
    (tmp_path / "mlf").write_text(MLF)
    fuzz(tmp_path / "mlf", lambda path: LabelIndex(read_mlf(path)).find("dr1/two.mfc"))
    (tmp_path / "conf").write_text(CONFIG)
    fuzz(tmp_path / "conf", lambda path: read_htk_config(path).compute(NOISE[:1000]))


def test_grammars(tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\nA 1\nB 2\n'EM 3\n")
    for text, read in ((NESTED, read_network), (MATRIX, read_matrix)):
        (tmp_path / "grammar").write_text(text)
        fuzz(tmp_path / "grammar", partial(read, lang=Lang(tmp_path)))


@pytest.mark.parametrize(("name", "code"), [("a.mfc", 0o106), ("a.mfc", 0o2106), ("scp", 0o12106)])
def test_features_and_scripts(tmp_path, monkeypatch, name, code):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mfc").write_bytes(parameter_file(np.arange(9.0).reshape(3, 3), code))
    (tmp_path / "scp").write_text("a.mfc\nb=a.mfc[0,1]\n")
    options = HtkDataOptions(target_kind="MFCC_E_D_Z")
    fuzz(tmp_path / name, lambda _: import_htk_data(tmp_path / "scp", tmp_path / "data", options))
