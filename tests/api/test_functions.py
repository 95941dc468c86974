"""The public functions give what the commands and Kaldi give."""

import shutil
from pathlib import Path

import lhotse
import numpy as np
import pytest
import torch

import kjuicer
from kjuicer import KjuicerError
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.methods.bmm.files import BuriedGmms, save_bmm_model
from tests.api.conftest import speakers
from tests.steps.kaldi_answers import SCALE, kaldi_paths, table


def test_lexicon_and_lm_to_graph(recipe, shared):
    lang = kjuicer.prepare_lang(
        shared / "corpora/an4/dict", "lang", phone_symbol_table=Path("exp/tri1/phones.txt")
    )
    graph = kjuicer.make_graph(lang, "exp/tri1", "graph", lm="data/train.3g.arpa")
    assert not (lang / "G.fst").exists()
    heard = dict(kjuicer.Recognizer("exp/tri1", graph).recognize_corpus(speakers("fcaw")))
    expected = table(Path("expected/tri1/decode_tg/best.txt"))
    assert len(heard) == 13
    assert all(result.text.split() == expected[name] for name, result in heard.items())
    for arguments, message in [
        ({}, "no G.fst; give lm, or dynamic=True"),
        ({"lm": "a", "dynamic": True}, "give lm to the Recognizer"),
        ({"self_loop": 1}, "did you mean self_loop_scale"),
        ({"dynamic": True, "self_loop_scale": -1}, "^self_loop_scale must be at least 0"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            kjuicer.make_graph(lang, "exp/tri1", "graph", **arguments)


def test_training_gives_the_commands_models(tiny, cli):
    inputs, quick = (speakers("eve"), "data/lang"), {"num_iters": 3, "nj": 1}
    mono = kjuicer.train_gmm("mono", *inputs, "mono", gaussians=150, **quick)
    sizes = {"alignments": mono, "leaves": 150, "gaussians": 200}
    kjuicer.train_gmm("deltas", *inputs, "tri", **sizes, **quick)
    cli("train", "--num-iters=3", "--nj=1", "--totgauss=150", "mono", *inputs, "mono2")
    cli("train", "--num-iters=3", "--nj=1", "deltas", 150, 200, *inputs, "mono2", "tri2")
    for name in ("mono", "tri"):
        assert Path(name, "final.mdl").read_bytes() == Path(f"{name}2/final.mdl").read_bytes()
    for kind, arguments, message in [
        ("tri", {}, "kind must be"),
        ("sat", {"leaves": 9}, "needs alignments, leaves and gaussians"),
        ("mono", sizes, "leave out alignments"),
        ("mono", {"gaussians": 0.5}, "whole number"),
        ("deltas", {**sizes, "mllt_iters": "1"}, "^mllt_iters applies to lda-mllt"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            kjuicer.train_gmm(kind, *inputs, "no", **arguments)


def test_rescoring_gives_kaldis_paths(recipe):
    rescorer = kjuicer.Rescorer("data/lang/words.txt", "data/lang/G.fst", "data/train.3g.arpa")
    expected, changed = kaldi_paths(Path("expected/tri1/rescore_tg")), 0
    recognizer = kjuicer.Recognizer("exp/tri1", beam=20, lattice_beam=10)
    for name, result in recognizer.recognize_corpus(speakers("fcaw")):
        best = rescorer.rescore(result.lattice).best_path(SCALE)
        assert rescorer.words.text(best.words).split() == expected[name][0]
        assert best.cost(SCALE) == pytest.approx(expected[name][1], abs=0.05)
        changed += rescorer.words.text(best.words) != result.text
    assert changed


def test_wer_is_the_commands(tiny, cli):
    files = Path("data/test/text"), Path("heard")
    said = table(files[0])
    wrong = {
        name: [*words[n % 3 : -1], *["GO"] * (n % 4)]
        for n, (name, words) in enumerate(said.items())
    }
    files[1].write_text("".join(f"{name} {' '.join(words)}\n" for name, words in wrong.items()))
    references, heard = map(table, files)
    counts = kjuicer.wer(references, {name: " ".join(words) for name, words in heard.items()})
    assert counts == kjuicer.wer(list(references.values()), [heard[name] for name in references])
    assert min(counts.insertions, counts.deletions, counts.substitutions) > 0
    assert counts.report() == cli("compute-wer", *(f"ark:{file}" for file in files)).out


def test_wer_in_each_form():
    assert str(kjuicer.wer("A B C D", "X A C Y")).startswith("%WER 75.00 [ 3 / 4,")
    assert kjuicer.wer(["A B", "C"], [["A", "B"], ""]).deletions == 1
    counts = kjuicer.wer({"\u00e9": "A", 2: "B C"}, {"e\u0301": "A"})
    assert (counts.errors, counts.deletions, counts.absent) == (2, 2, 1)
    for pair in [(["A"], []), ({"a": "A"}, ["A"]), ({"a": "A"}, {"b": "A"}), (["A"], [None])]:
        with pytest.raises(KjuicerError):
            kjuicer.wer(*pair)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", ["Gmm", "Bmm"])
def test_a_changed_model_is_saved(tiny_system, tmp_path, kind, binary):
    file, cls = tiny_system / "exp/mono/final.mdl", getattr(kjuicer, kind)
    transitions, gmms = load_gmm_model(file)
    if kind == "Bmm":
        links = [np.array([[0, -1, 2], [3, 1, 0]], np.int32)[: n % 3] for n in range(gmms.num_pdfs)]
        save_bmm_model(file := tmp_path / "bmm", transitions, BuriedGmms.of_gmms(gmms, links))
    torch.manual_seed(0)
    module, features = cls.load(file), torch.randn(9, 39)
    with torch.no_grad():
        before = module(features)
        for parameter in module.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
        module.save(tmp_path / "new", binary=binary)
        again = cls.load(tmp_path / "new")(features)
        torch.testing.assert_close(again, module(features), atol=0.01, rtol=1e-4)
    assert (again - before).abs().max() > 1
    assert (tmp_path / "new").read_bytes().startswith(b"\0B") == binary
    kjuicer.DecodingGraph.load(tiny_system / "exp/mono/graph", tmp_path / "new")


def test_a_data_directory_as_cuts(tiny, cli):
    cli("convert-data", speakers("eve"), "cuts.jsonl.gz")
    cuts = kjuicer.read_cuts("some")
    assert len(cuts) == 3 and list(cuts) == list(lhotse.load_manifest("cuts.jsonl.gz"))
    with pytest.raises(KjuicerError, match="a manifest already"):
        kjuicer.read_cuts("cuts.jsonl.gz")


def test_a_dataset_with_the_models_cmvn(recipe, cli):
    cli("align", "--nj=1", speakers("fcaw"), "data/lang", "exp/tri1", "ali")
    cuts = kjuicer.read_cuts("some")
    name, expected = next(iter(read_table("ark:expected/features/cmvn_deltas.ark", MATRIX)))
    for data in (cuts, "some"):
        dataset = kjuicer.PdfDataset("ali", cmvn=data)
        np.testing.assert_allclose(dataset[[cuts[name]]]["inputs"][0], expected[:, :13], 0, 1e-3)
    with pytest.raises(KjuicerError, match="not in the data"):
        kjuicer.PdfDataset("ali", cmvn=speakers("fjlp", target="other"))[[cuts[0]]]
    shutil.move("ali/cmvn_opts", "aside")
    with pytest.raises(KjuicerError, match="no cmvn_opts"):
        kjuicer.PdfDataset("ali", cmvn=cuts)
