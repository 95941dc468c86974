from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kjuicer.acoustic.nnet3.files import load_nnet, save_nnet
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.io.tokens import writing
from kjuicer.lattice.files import read_lattices
from tests.steps.decoding import (
    CHAIN,
    best_wer,
    lattice_bytes,
    lattices,
    replace_file,
    same_paths,
    subset,
)

GRAPH = "exp/chain/graph"
SEARCH = ("--beam=15", "--lattice-beam=8", "--max-active=7000", "--acoustic-scale=1.0")


def test_the_chain_system_gives_kaldis_paths_and_wer(recipe, cli):
    cli("decode", *CHAIN, GRAPH, "data/test_hires", "exp/chain/decode")
    assert min(same_paths("exp/chain/decode", "expected/chain/decode", 0.1)) >= 129
    assert best_wer("exp/chain/decode") == pytest.approx(6.73, abs=0.3)


def same_as_program(cli, decode_options, program_options, features):
    """Check the step against the programs, called as steps/nnet3/decode.sh calls them."""
    cli("decode", "--acwt=1", "--nj=9", *decode_options, GRAPH, "small", "exp/chain/step")
    cli(
        "nnet3-latgen-faster-parallel",
        *("--num-threads=2", "--frame-subsampling-factor=3", "--frames-per-chunk=50", *SEARCH),
        *("--extra-left-context=0", "--extra-right-context=0", "--extra-left-context-initial=-1"),
        *("--extra-right-context-final=-1", "--minimize=false", "--min-active=200"),
        *("--allow-partial=true", f"--word-symbol-table={GRAPH}/words.txt", *program_options),
        *("exp/chain/final.mdl", f"{GRAPH}/HCLG.fst", features, "ark:lat.ark"),
    )
    assert Path("lat.ark").read_bytes() == lattice_bytes("exp/chain/step")


def test_the_programs_of_kaldis_script_agree_with_the_step(tiny, cli):
    subset("data/test_hires", "small", 2, 2)
    cli(
        "apply-cmvn",
        "--utt2spk=ark:small/utt2spk",
        "scp:small/cmvn.scp",
        "scp:small/feats.scp",
        "ark:f",
    )
    same_as_program(cli, [], [], "ark,s,cs:f")
    assert Path("exp/chain/step/num_jobs").read_text() == "2\n"


def test_online_cmvn_carries_over_within_a_speaker(tiny, cli):
    subset("data/test_hires", "small", 2, 2)
    cli("compute-cmvn-stats", "scp:small/feats.scp", "exp/chain/global_cmvn.stats")
    Path("exp/chain/online_cmvn").touch()
    Path("online.conf").write_text("--global-frames=100\n")
    replace_file("exp/chain/cmvn_opts", "--config=online.conf\n")
    cli(
        *("apply-cmvn-online", "--config=online.conf", "--spk2utt=ark:small/spk2utt"),
        *("exp/chain/global_cmvn.stats", "scp:small/feats.scp", "ark:f"),
    )
    same_as_program(cli, [], [], "ark:f")


def add_ivector_input():
    model = Path("exp/chain/final.mdl")
    inputs = b"input=Sum(input, ReplaceIndex(ivector, t, 0))\ninput-node name=ivector dim=40\n"
    changed = model.read_bytes().replace(b"input=input\n", inputs)
    model.unlink()
    model.write_bytes(changed)


@pytest.fixture
def ivector_system(tiny):
    """The chain model, changed to add an i-vector to its input. The last utterance has none."""
    names = subset("data/test_hires", "small", 2, 2)
    add_ivector_input()
    Path("iv").mkdir()
    Path("iv/ivector_period").write_text("10\n")
    random = np.random.default_rng(0)
    with table_writer("ark,scp:iv/a.ark,iv/ivector_online.scp", MATRIX) as write:
        for key, features in list(read_table("scp:small/feats.scp", MATRIX))[:-1]:
            write(key, random.normal(size=(len(features) // 10, 40)).astype(np.float32))
    return names


def test_online_ivectors(ivector_system, cli):
    cli(
        "apply-cmvn",
        "--utt2spk=ark:small/utt2spk",
        "scp:small/cmvn.scp",
        "scp:small/feats.scp",
        "ark:f",
    )
    options = ["--online-ivectors=scp:iv/ivector_online.scp", "--online-ivector-period=10"]
    same_as_program(cli, ["--online-ivector-dir=iv"], options, "ark:f")
    assert [key for key, _ in read_lattices("ark:lat.ark")] == ivector_system[:-1]
    assert "no i-vectors" in Path("exp/chain/step/log/decode.2.log").read_text()


def test_missing_or_foreign_ivectors_are_errors(ivector_system, cli):
    command = ("decode", *CHAIN, GRAPH, "small", "exp/chain/d")
    assert "--online-ivector-dir" in cli(*command, status=1).err
    Path("iv/ivector_period").write_text("1\n")
    assert "period is wrong" in cli(*command, "--online-ivector-dir=iv", status=1).err
    Path("iv/final.ie.id").write_text("a\n")
    Path("exp/chain/final.ie.id").write_text("b\n")
    assert "extractor" in cli(*command, "--online-ivector-dir=iv", status=1).err


def test_extra_context_takes_effect_in_the_step_as_in_the_program(tiny, cli):
    subset("data/test_hires", "small", 1, 1)
    model = Path("exp/chain/final.mdl")
    recurrent = b"input=Sum(tdnn1.affine, IfDefined(Scale(0.5, Offset(tdnn1.relu, -3))))\n"
    changed = model.read_bytes().replace(b"input=tdnn1.affine\n", recurrent)
    model.unlink()
    model.write_bytes(changed)
    cli(
        "apply-cmvn",
        "--utt2spk=ark:small/utt2spk",
        "scp:small/cmvn.scp",
        "scp:small/feats.scp",
        "ark:f",
    )
    same_as_program(cli, [], [], "ark:f")
    without = Path("lat.ark").read_bytes()
    options = ["--extra-left-context=30", "--frames-per-chunk=30"]
    same_as_program(cli, options, options, "ark:f")
    assert Path("lat.ark").read_bytes() != without


def test_a_chain2_directory_with_a_raw_network(tiny, cli):
    subset("data/test_hires", "small", 1, 1)
    cli("decode", *CHAIN, GRAPH, "small", "exp/chain/d")
    folder, nnet = Path("exp/chain2"), load_nnet("exp/chain/final.mdl")
    (folder / "init").mkdir(parents=True)
    (folder / "init/info.txt").write_text("frame_subsampling_factor 3\nlangs default\n")
    (folder / "cmvn_opts").write_text(Path("exp/chain/cmvn_opts").read_text())
    config = [line.replace("name=output ", "name=output-default ") for line in nnet.config]
    config.append("output-node name=output input=Scale(0, output.affine)")
    save_nnet(folder / "final.raw", replace(nnet, transitions=None, config=config))
    command = ("decode", *CHAIN, GRAPH, "small", folder / "d")
    assert "0_trans.mdl" in cli(*command, status=1).err
    with writing(folder / "0_trans.mdl", binary=False) as writer:
        nnet.transitions.write(writer)
    cli(*command)
    assert [lattice.best_path().words for _, lattice in lattices(folder / "d")] == [
        lattice.best_path().words for _, lattice in lattices("exp/chain/d")
    ]
    assert best_wer(folder / "d") == best_wer("exp/chain/d")


def test_stages_count_from_one_and_a_wrong_scale_is_warned_of(tiny, cli):
    names = subset("data/test_hires", "small", 1, 1)
    assert "--acwt 1.0" in cli("decode", "--stage=1", GRAPH, "small", "exp/chain/d").err
    assert [key for key, _ in lattices("exp/chain/d")] == names
    assert "Done" not in cli("decode", "--stage=2", GRAPH, "small", "exp/chain/d").err


def test_a_wrong_graph_or_wrong_features_are_named(tiny, cli):
    subset("data/test", "small", 1, 1)
    assert "hires" in cli("decode", *CHAIN, GRAPH, "small", "exp/chain/d", status=1).err
    assert "another model" in cli("decode", "exp/tri1/graph", "small", "exp/chain/d", status=1).err
    replace_file("exp/chain/phones.txt", "<eps> 0\nA 1\n")
    assert "phone set" in cli("decode", *CHAIN, GRAPH, "small", "exp/chain/d", status=1).err


def test_info_programs(tiny_system, cli):
    for system in ("chain", "tri1"):
        pdfs = (tiny_system / "exp" / system / "graph/num_pdfs").read_text()
        assert (
            f"number of pdfs {pdfs}"
            in cli("am-info", tiny_system / "exp" / system / "final.mdl").out
        )
    assert "feature dimension 39\n" in cli("gmm-info", tiny_system / "exp/tri1/final.mdl").out
    stored = (tiny_system / "exp/chain/final.mdl").read_bytes().split(b"<LeftContext> \4")[1][0]
    assert (
        f"left-context: {stored}\n" in cli("nnet3-am-info", tiny_system / "exp/chain/final.mdl").out
    )
