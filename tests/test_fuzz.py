"""Damaged files are used or refused with a KjuicerError: no other exception, crash or hang.

FUZZ_ROUNDS sets how many mutants each sample gets. local/test_sanitized.sh runs this under the
sanitizers.
"""

import contextlib
import json
import os
import random
import re
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import yaml

from kjuicer import (
    Decoder,
    DecodingGraph,
    KjuicerError,
    read_fst,
    read_lattices,
    write_fst,
    write_lattices,
)
from kjuicer.acoustic.hybrid_priors import log_priors
from kjuicer.acoustic.model_dir import read_subsampling
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.nnet3.runner import Runner
from kjuicer.acoustic.nnet3.stored import StoredNetwork
from kjuicer.acoustic.nnet3.stream import Nnet3Stream
from kjuicer.data.audio import AudioReader, read_wav_bytes
from kjuicer.data.corpus import Corpus
from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.data.to_kaldi import write_data_dir
from kjuicer.data.to_lhotse import write_manifests
from kjuicer.graph.dictionary import Dictionary, read_lexicon
from kjuicer.graph.dynamic import DynamicLexicon
from kjuicer.graph.grammars import read_word_pairs
from kjuicer.graph.lang import Lang
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model, save_gmm_model
from kjuicer.hmm.topology import Topology
from kjuicer.hmm.tree import Leaf, Split, Table, Tree
from kjuicer.io.codecs import INTEGERS, MATRIX, VECTOR, Codec, compressed_matrix
from kjuicer.io.pairs import INTEGER_PAIRS, POSTERIORS, REAL_PAIRS
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_options
from kjuicer.lattice.align_words import WordAligner
from kjuicer.lattice.files import converted
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.carpa import write_carpa
from kjuicer.lm.compiled import write_compiled
from kjuicer.lm.files import load_grammar, load_lm
from kjuicer.methods.bmm.files import load_bmm_model, save_bmm_model
from kjuicer.methods.junction_tree.design import derive_factors, formula, read_design, write_design
from kjuicer.methods.kws.calibration import FEATURES, Calibration
from kjuicer.methods.kws.files import read_evidence, read_hits
from kjuicer.methods.kws.keywords import Lexicon, keyword_lines, pronounced
from kjuicer.search.graph import load_graph
from kjuicer.search.graph_dir import read_boosts
from kjuicer.search.options import SearchOptions
from tests.acoustic.nnet3_networks import NETWORKS
from tests.acoustic.test_nnet3 import COMPONENTS, TAIL, text_model
from tests.methods.bmm.buried import random_bmm
from tests.methods.bmm.test_module import TRANSITIONS
from tests.methods.kws.test_keywords import PHONES
from tests.search.test_composition import MODEL, WORDS, RandomLm, random_lexicon_tree
from tests.search.test_decoder import noise, word_loop

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
EXTREMES = [struct.pack("<i", value) for value in (0, 1, -1, -2, 255, 2**31 - 1, -(2**31))]
EXTREMES += [struct.pack("<f", value) for value in (np.nan, np.inf, -np.inf, 3e38, -3e38, -1e29)]
EXTREMES += [b"-1 ", b"nan", b"1e99", b"9" * 30, b"\n", b" ", b"]", b"\xff\xfe"]
EXTREMES += [b"0", b"-", b"1e9", b"2147483647", b"[]", b"{}", b"null", b"\xc2\xa0", b"\xc2\xb2"]

pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "error::pytest.PytestUnraisableExceptionWarning"
)


def mutants(data, seed):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        mutant = bytearray(data)
        for _ in range(rng.choice([1, 1, 2, 4])):
            at, kind, extreme = rng.randrange(len(mutant) + 1), rng.random(), rng.choice(EXTREMES)
            if kind < 0.35:
                mutant[at : at + 1] = bytes([rng.choice([rng.randrange(256), rng.randrange(8)])])
            elif kind < 0.8:
                mutant[at : at + len(extreme)] = extreme
            elif kind < 0.9:
                mutant[at:at] = extreme
            else:
                del mutant[at : at + rng.choice([1, 4, len(data)])]
        yield mutant


def fuzz(path, use):
    use(path)
    whole, refused = path.read_bytes(), 0
    for mutant in mutants(whole, path.name):
        path.write_bytes(mutant)
        try:
            use(path)
        except KjuicerError:
            refused += 1
    path.write_bytes(whole)
    assert refused > 0


@pytest.mark.parametrize("layout", ["vector", "const", "aligned", "text"])
@pytest.mark.parametrize("name", ["HCLG.fst", "HCL.fst"])
def test_graphs_through_the_search(tmp_path, layout, name):
    rng, words = np.random.default_rng(0), SymbolTable(WORDS)
    fst, lm = random_lexicon_tree(rng), RandomLm(rng, tmp_path / "lm").path
    words.write(tmp_path / "words.txt")
    write_fst(
        tmp_path / name, replace(fst, output_symbols=words if layout == "aligned" else None), layout
    )
    scores = rng.normal(size=(6, 3))

    def search(path):
        is_dynamic = name == "HCL.fst"
        graph = (
            load_graph(path, MODEL).with_lm(lm)
            if is_dynamic
            else DecodingGraph(read_fst(path), MODEL.pdf)
        )
        decoder = Decoder(graph, allow_partial=True, max_active=8, min_active=2, max_mem=100_000)
        decoder.decode(scores).best_path()

    fuzz(tmp_path / name, search)


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize("compact", [True, False])
def test_lattices_through_their_operations(tmp_path, mode, compact):
    graph = word_loop(3, 2)
    decoder = Decoder(graph, lattice_beam=1.5, allow_partial=True, determinize_lattice=compact)
    write_lattices(f"ark,{mode}:{tmp_path}/lat", {"a": decoder.decode(noise(6, graph))})

    def use(path):
        for _, lattice in read_lattices(path):
            write_lattices(f"ark,{mode}:/dev/null", {"a": converted(lattice, not lattice.compact)})
            for operation in (
                lambda each: each.determinize(5.0, 0.1).best_path(),
                lambda each: each.prune(2.0).nbest(3),
                lambda each: each.oracle([1, 2]),
                lambda each: each.frame_posteriors(0.1),
                lambda each: each.mbr(0.1),
            ):
                with contextlib.suppress(KjuicerError):
                    operation(lattice)

    fuzz(tmp_path / "lat", use)


@pytest.mark.parametrize("binary", [True, False])
def test_models_and_trees(tmp_path, binary):
    ones = np.ones((4, 2))
    gmms = DiagGmms.from_moments(np.array([0, 2, 3, 4]), np.array([0.5, 0.5, 1, 1]), ones, ones)
    save_gmm_model(tmp_path / "model", MODEL, gmms, binary)
    fuzz(tmp_path / "model", load_gmm_model)
    root = Table(1, (None, Leaf(0), Split(-1, frozenset({0, 2}), Leaf(1), Leaf(2))))
    Tree(3, 1, root).save(tmp_path / "tree", binary)
    fuzz(tmp_path / "tree", lambda path: (tree := Tree.load(path)).pdf([2] * tree.context_width, 0))


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize(
    ("codec", "shape"),
    [(MATRIX, (3, 2)), (VECTOR, (4,)), (INTEGERS, (4,))]
    + [(compressed_matrix(method), (9, 2)) for method in (2, 3, 5)],
)
def test_archives(tmp_path, mode, codec, shape):
    with table_writer(f"ark,{mode}:{tmp_path}/ark", codec) as write:
        for key in "ab":
            write(key, np.arange(np.prod(shape), dtype=np.int32).reshape(shape))
    fuzz(tmp_path / "ark", lambda path: list(read_table(path, codec)))


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize("codec", [INTEGER_PAIRS, REAL_PAIRS, POSTERIORS])
def test_archives_of_pairs(tmp_path, mode, codec):
    with table_writer(f"ark,{mode}:{tmp_path}/ark", codec) as write:
        write("a", [[(1, 0.5), (2, 0.5)], []] if codec is POSTERIORS else [(1, 2), (3, 4)])
    fuzz(tmp_path / "ark", lambda path: list(read_table(path, codec)))


@pytest.mark.parametrize("form", ["arpa", "carpa", "compiled"])
def test_language_models(tmp_path, form):
    words, path = SymbolTable([*WORDS, "#0", "<s>", "</s>"]), tmp_path / form
    arpa = RandomLm(np.random.default_rng(0), tmp_path / "arpa", WORDS[1:3]).path
    write_carpa(tmp_path / "carpa", read_arpa(arpa), words)
    write_compiled(tmp_path / "compiled", load_lm(arpa))

    def use(path):
        if form == "compiled":  # So that the checks behind the checksum are reached.
            data = path.read_bytes()
            path.write_bytes(data[:12] + struct.pack("<I", zlib.crc32(data[16:])) + data[16:])
        load_lm(path, words).spelled_from(words).numbered_as(words).sentence_cost([1, 2, 1])
        load_grammar(path, words)

    fuzz(path, use)


def compute_with_nnet3(path):
    Nnet3.load(path)
    network = StoredNetwork.load(path, subsampling=3)
    stream = Nnet3Stream(Runner(network), ChunkOptions())
    ivector = np.ones(network.ivector_dim) if network.ivector_dim else None
    rows = len(stream.accept(np.ones((8, network.dim)), ivector)) + len(stream.finish())
    assert rows == 3


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", ["Tdnn", "BatchNorm", "Normalize", "SumGroup", "BlockAffine"])
def test_nnet3_models(tmp_path, kind, binary):
    descriptor = "Sum(Scale(2, Round(input, 2)), Switch(input, Const(1, 4)))"
    (tmp_path / kind).write_text(text_model(descriptor, kind, COMPONENTS[kind][0], TAIL))
    Nnet3.load(tmp_path / kind).save(tmp_path / kind, binary=binary)
    fuzz(tmp_path / kind, compute_with_nnet3)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    "name",
    [
        "residual",
        "convolution zyx",
        "projected gru",
        "two lstms",
        "padded attention",
        "deviations",
        "failover",
    ],
)
def test_nnet3_layers_over_time(tmp_path, name, binary):
    (tmp_path / name).write_text(NETWORKS[name].text)
    Nnet3.load(tmp_path / name).save(tmp_path / name, binary=binary)
    if not binary:  # Short numbers, so that more of the damage is to the structure.
        text = re.sub(r"(\.\d)\d+ ", r"\1 ", (tmp_path / name).read_text())
        (tmp_path / name).write_text(text)
    fuzz(tmp_path / name, compute_with_nnet3)


@pytest.mark.parametrize("binary", [True, False])
def test_buried_markov_models_and_topologies(tmp_path, binary):
    model = random_bmm(np.random.default_rng(0), (1, 1, 2, 1, 1), dim=2, num_classes=2)
    save_bmm_model(tmp_path / "model", TRANSITIONS, model, binary)
    fuzz(tmp_path / "model", load_bmm_model)
    TRANSITIONS.topology.save(tmp_path / "topo", binary)
    fuzz(tmp_path / "topo", Topology.load)


def test_the_design_of_a_factored_model(tmp_path):
    factors = derive_factors("left1 age:18")
    groups = [(("<18",),) * len(factor.attributes) for factor in factors]
    write_design(tmp_path, [replace(f, groups=g) for f, g in zip(factors, groups, strict=True)])
    fuzz(tmp_path / "factors.json", lambda _: formula(read_design(tmp_path)))


@pytest.mark.parametrize(
    ("format", "subtype"),
    [("WAV", "PCM_16"), ("WAVEX", "FLOAT"), ("NIST", "ULAW"), ("FLAC", "PCM_24")],
)
def test_audio(tmp_path, monkeypatch, format, subtype):
    monkeypatch.setenv("PATH", "")  # Leaves ffmpeg out.
    soundfile.write(tmp_path / format, np.full((12, 2), 0.25), 8000, subtype, format=format)
    fuzz(tmp_path / format, lambda path: AudioReader().read(path, 0.001, None, 1))
    (tmp_path / "ark").write_bytes(b"a " + (tmp_path / format).read_bytes())
    codec = Codec(read_wav_bytes, None)
    fuzz(tmp_path / "ark", lambda p: [AudioReader().read(x) for _, x in read_table(p, codec)])


DATA_DIR = {
    "wav.scp": "r a.wav\n",
    "segments": "a r 0 0.01 0\nb r 0.01 -1\n",
    "utt2spk": "a s\nb s\n",
    "spk2age": "s 41\n",
    "text": "a YES\nb\n",
    "feats.scp": "a ark:0[0:1,0:0]\nb ark[1:2,1:1]\n",
    "frame_shift": "0.01\n",
    "conf/mfcc.conf": "--num-ceps=1\n--sample-frequency=8000\n",
}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def data_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    soundfile.write("a.wav", np.zeros(160), 8000)
    write_files(tmp_path, {"ark": "[ 1 2\n3 4\n5 6 ]"})
    write_files(tmp_path / "data", DATA_DIR)
    return tmp_path / "data"


@pytest.mark.parametrize("name", DATA_DIR)
def test_data_directories(data_dir, name):
    fuzz(data_dir / name, lambda _: write_manifests(Corpus(data_dir), data_dir / "cuts.jsonl"))


@pytest.mark.parametrize(
    "name", ["cuts.jsonl", "cuts.yaml", "recordings.jsonl", "supervisions.jsonl"]
)
def test_manifests(data_dir, tmp_path, name):
    write_manifests(Corpus(data_dir), tmp_path / name)
    if name == "cuts.yaml":
        first = (tmp_path / name).read_text().splitlines()[0]
        (tmp_path / name).write_text(yaml.safe_dump([json.loads(first)]))
    fuzz(tmp_path / name, lambda path: write_data_dir(Corpus(path), tmp_path / "out"))


DYNAMIC = {"version": 1, "transition_scale": 1, "self_loop_scale": 0.1, "optimize": "all"}


def read_lang(folder):
    lang = Lang(folder)
    return lang.roots, lang.sets, lang.oov, read_subsampling(folder)


@pytest.mark.parametrize(
    ("files", "read"),
    [
        (
            {
                "lexiconp_silprob.txt": "A 1 0.5 1 1 AH\nBE 0.5 0.1 2 3 B AH\n",
                "silprob.txt": "<s> 0.5\n</s>_s 1\n</s>_n 2\noverall 0.2\n",
                "silence_phones.txt": "SIL\n",
                "optional_silence.txt": "SIL\n",
                "nonsilence_phones.txt": "AH B\n",
                "extra_questions.txt": "SIL B\n",
            },
            Dictionary.read,
        ),
        (
            {
                "hits.ctm": "a 1 0.5 1 GO 0.9\n",
                "words.txt": "<eps> 0\nGO 1\n",
                "utt2dur": "a 2.5\n",
            },
            read_hits,
        ),
        (
            {
                "evidence.json": '{"version": 1, "model": "hmm", "background": "lm", '
                '"threshold": 0, "hits": [{"id": "a", "keyword": "GO", "start": 0.5, "end": 1, '
                '"confidence": 0.9, "log_odds": 2.2, "length": 2, "is_new": false, "misfit": 9}]}'
            },
            lambda folder: read_evidence(folder, ["GO"]),
        ),
        (
            {
                "fitted.json": '{"version": 1, "model": "ctc", "background": "lm", "weights": {'
                + ", ".join(f'"{name}": 0.5' for name in FEATURES)
                + '}, "keywords": {"go": -1}}'
            },
            lambda folder: Calibration.load(folder / "fitted.json"),
        ),
        (
            {
                "phones/roots.int": "shared split 1 2\nnot-shared split 3\n",
                "phones/sets.int": "1 2\n3\n",
                "oov.int": "1\n",
                "init/info.txt": "frame_subsampling_factor 3\n",
            },
            read_lang,
        ),
        (
            {"dynamic.json": json.dumps(DYNAMIC)},
            lambda folder: DynamicLexicon(folder, MODEL),
        ),
    ],
)
def test_directories(tmp_path, files, read):
    write_files(tmp_path, {"words.txt": "<eps> 0\n"} | files)
    for name in files:
        fuzz(tmp_path / name, lambda _: read(tmp_path))


def read_keywords(path):
    (path.parent / "lexicon").write_text("A A\nB B A\n")
    return pronounced(keyword_lines(path), Lexicon(path.parent / "lexicon"), PHONES)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("<eps> 0\nA 1\nB 2\n", SymbolTable.read),
        ("--beam=3 # Narrow.\nmax_active='7'\n", lambda path: read_options(path, SearchOptions())),
        ("A B 2.5\nC\n", lambda path: read_boosts(path, 1.0)),
        (";;; Words.\nA AH\nA(2) EY # Letter.\nBE B IY\n", read_lexicon),
        (">SENTENCE-END\n GO\n>GO\n SENTENCE-END\n", read_word_pairs),
        ("A B\n# Remark.\nC = A | B A\nD = B\n", read_keywords),
        ("r 1 0.5 1 A 0.9\n;; Remark.\na 1 0 1 B\n", lambda p: read_ctm(p, {"a": Segment("r")})),
        ("[ 1 0 2.5 ]\n", log_priors),
        ("1 begin\n2 end\n3 nonword\n", lambda path: WordAligner(MODEL, path)),
    ],
)
def test_text_files(tmp_path, text, read):
    (tmp_path / "text").write_text(text)
    fuzz(tmp_path / "text", read)
