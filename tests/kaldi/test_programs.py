"""Each program gives the results and the exit status of Kaldi's, on the calls in cases.py."""

import re
from pathlib import Path

import pytest

from kjuicer.cli.commands import commands
from tests.kaldi.cases import CASES, FAILURES, lines
from tests.kaldi.live import assert_same_text

# These print less than Kaldi's, or draw other random numbers. They have tests of their own below.
APART = {"nnet3-am-info", "fstinfo", "fstrandgen"}
OWN = {"bmm-info"}


def named(cases):
    return [pytest.param(case, id=f"{case.split()[0]}-{n}") for n, case in enumerate(cases)]


def compare_outputs(live, ending, tolerance):
    ours, theirs = f"ours{ending}", f"kaldi{ending}"
    if ending in (".lat", ".timed"):
        live.assert_same_lattices(ours, theirs, "words" if ending == ".lat" else "timed_words")
    elif ending == ".chain":
        live.assert_same_lattices(ours, theirs, scale=1.0)
    elif ending == ".fst":
        paths = "--random --seed=1 --npath=30 --max_length=200"
        live(f"fstequivalent {paths} --delta=0.01 {ours} {theirs}")
    elif ending == ".pitch":  # A near tie may move a frame by one step of --delta-pitch.
        assert_same_text(Path(ours).read_text(), Path(theirs).read_text(), tolerance, share=0.0051)
    else:
        shown = {
            ".feats": "copy-feats ark:{} ark,t:-",
            ".first": "copy-feats ark:{} ark,t:- | sed -n 1,40p",  # It is large.
            ".wavs": "wav-copy ark:{} ark:- | md5sum",
        }.get(ending, "cat {}")
        assert_same_text(live(shown.format(ours)), live(shown.format(theirs)), tolerance)


@pytest.mark.parametrize("case", named(CASES))
def test_results_are_kaldis(case, bench, live, cli):
    command, _, tolerance = case.partition(" ~")
    tolerance = float(tolerance or 1e-4)
    done = live.attempt(command.replace("@", "kaldi"))
    assert done.returncode == 0 or command.startswith("fstisstochastic"), done.stderr
    said = cli(*command.replace("@", "ours").split(), status=done.returncode).out
    endings = re.findall(r"@(\S*)", command)
    for ending in endings:
        compare_outputs(live, ending, tolerance)
    if not endings:
        assert_same_text(said, done.stdout, tolerance)


@pytest.mark.parametrize("case", named(lines(FAILURES)))
def test_what_kaldi_fails_on_fails(case, bench, live, cli):
    assert live.attempt(case.replace("@", "kaldi")).returncode != 0
    assert "ERROR" in cli(*case.replace("@", "ours").split(), status=1).err
    assert not Path("ours").exists()


def test_each_program_has_a_case():
    assert {case.split()[0] for case in CASES} == set(commands("programs")) - APART - OWN


@pytest.mark.parametrize("command", ["nnet3-am-info exp/chain/final.mdl", "fstinfo LG.fst"])
def test_each_line_of_a_summary_is_part_of_one_of_kaldis(command, bench, live, cli):
    ours, theirs = (
        [set(line.replace(",", "").split()) for line in text.splitlines()]
        for text in (cli(*command.split()).out, live(command))
    )
    assert len(ours) > 3
    assert [line for line in ours if not any(line <= other for other in theirs)] == []


def test_a_random_path_is_one_that_openfst_accepts(bench, live, cli):
    cli("fstrandgen", "G.fst", "path.fst")
    assert live("fstcompose path.fst G.fst | fstprint")


@pytest.mark.parametrize(
    "command",
    [
        "lattice-determinize-pruned --acoustic-scale=0.1 --beam=100 --minimize={} ark:in.lat",
        "latgen-faster-mapped --beam=20 --lattice-beam=8 --minimize={} exp/tri1/final.mdl "
        "exp/tri1/graph/HCLG.fst ark:likes.ark",
    ],
)
def test_kaldi_cannot_minimize_our_minimized_lattices_further(command, bench, live, cli):
    def arcs(name):
        return len(live(f"lattice-copy ark:{name} ark,t:-").splitlines())

    for choice in ("true", "false"):
        cli(*command.format(choice).split(), f"ark:{choice}.lat")
    live("lattice-minimize ark:false.lat ark:kaldi.lat")
    assert arcs("true.lat") <= arcs("kaldi.lat") < arcs("false.lat")


def test_without_word_determinizing_each_pronunciation_stays(bench, live, cli):
    model = "exp/tri1/final.mdl"
    command = "latgen-faster-mapped --beam=20 --lattice-beam=6 --word-determinize=false "
    command += f"{model} exp/tri1/graph/HCLG.fst ark:likes.ark ark:"
    cli(*f"{command}ours.lat".split())
    live(f"{command}kaldi.lat")
    for name in ("ours", "kaldi"):
        live(f"lattice-to-phone-lattice {model} ark:{name}.lat ark:{name}.phones")
    live.assert_same_lattices("ours.phones", "kaldi.phones")
    counts = [
        (len(paths), len({path.words for path in paths}))
        for paths in live.paths("ours.lat").values()
    ]
    assert any(paths > sentences for paths, sentences in counts)


def test_rescoring_leaves_each_sentence_once(bench, live, cli):
    cli("lattice-lmrescore", "ark:raw.lat", "Gtg.fst", "ark:ours.lat")
    for paths in live.paths("ours.lat").values():
        assert len({path.words for path in paths}) == len(paths)
