"""kjuicer train chain, on the tiny recipe."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import torch

import kjuicer
from kjuicer.train.chain.loss import ChainLoss
from tests.tiny.trained_chain import INPUTS, OPTIONS, XCONFIG, trained  # noqa: F401

pytestmark = pytest.mark.usefixtures("trained")
FOLDER = Path("exp/trained")
NO_IVECTORS = XCONFIG.replace(",ReplaceIndex(ivector, t, 0)", "")


def table(text):
    return dict(line.partition(" ")[::2] for line in text.splitlines())


def heard(folder):
    recognizer = kjuicer.Recognizer(folder, FOLDER / "graph")
    return {key: recognizer.transcribe(f"wav/{key}.wav").text for key in references()}


def references():
    return table(Path("data/test/text").read_text())


def error_rate(texts):
    return kjuicer.wer(references(), texts).wer


def test_the_model_hears_new_speakers_and_kaldi_hears_the_same_with_it(kaldi):
    ours = heard(FOLDER)
    assert error_rate(ours) < 10
    assert (FOLDER / "log/objectives.png").stat().st_size > 1000
    Path("alone").write_text("".join(f"{key} {key}\n" for key in ours))
    options = (
        "--frame-subsampling-factor=3 --acoustic-scale=1 --config=exp/trained/conf/online.conf"
    )
    files = (
        "exp/trained/final.mdl exp/trained/graph/HCLG.fst ark:alone scp:data/test/wav.scp ark:lat"
    )
    program = kaldi / "online2-wav-nnet3-latgen-faster"
    subprocess.run([program, "--online=false", *options.split(), *files.split()], check=True)
    words = kjuicer.SymbolTable.read("data/lang/words.txt")
    theirs = {
        key: " ".join(map(words.symbol, lattice.best_path().words))
        for key, lattice in kjuicer.read_lattices("ark:lat")
    }
    assert theirs == ours


def test_kaldi_extracts_the_same_ivectors(kaldi, cli):
    config = "--config=exp/trained/conf/ivector_extractor.conf"
    arguments = [config, "ark:data/test/spk2utt", "scp:data/test_hires/feats.scp"]
    subprocess.run([kaldi / "ivector-extract-online2", *arguments, "ark:theirs"], check=True)
    cli("ivector-extract-online2", *arguments, "ark:ours")
    theirs, ours = (
        np.vstack([x for _, x in kaldiio.load_ark(name)]) for name in ("theirs", "ours")
    )
    assert theirs.std() > 0.1 and ours == pytest.approx(theirs, abs=2e-3)


def test_a_killed_run_goes_on_to_the_same_model(cli):
    command = ["train", "chain", *OPTIONS, *INPUTS, "exp/again"]
    with subprocess.Popen(
        [sys.executable, "-m", "kjuicer", *command], stderr=subprocess.PIPE
    ) as child:
        steps = (line for line in child.stderr if b") Step " in line)
        next(steps)
        child.send_signal(signal.SIGKILL)
    assert not Path("exp/again/final.mdl").exists()
    assert "Resuming the network after step" in cli(*command).err
    assert Path("exp/again/final.mdl").read_bytes() == (FOLDER / "final.mdl").read_bytes()
    assert not Path("exp/again/.work").exists()


def test_two_processes_share_the_steps():
    """Each has half of a batch, so the two take as many steps as one, and do as well."""
    Path("small.xconfig").write_text(NO_IVECTORS)
    torchrun = "-m torch.distributed.run --nproc-per-node 2 --rdzv-backend c10d"
    local = "--rdzv-endpoint 127.0.0.1:0 --local-addr 127.0.0.1"
    command = ["-m", "kjuicer", "train", "chain", *OPTIONS, "--minibatch-size", "8", *INPUTS]
    subprocess.run(
        [sys.executable, *torchrun.split(), *local.split(), *command, "exp/two"],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
        check=True,
        timeout=300,
    )
    one, two = (np.loadtxt(f"{folder}/log/objectives.txt") for folder in (FOLDER, "exp/two"))
    assert one[-1, 0] == two[-1, 0]
    assert error_rate(heard("exp/two")) < 10


def test_wrong_transcripts_are_named_and_left_out(cli):
    """They have the right number of words, so the GMMs align them."""
    texts = table(Path("data/train/text").read_text())
    texts["bob-03"] = " ".join(["NO"] * len(texts["bob-03"].split()))
    Path("data/train/text").write_text("".join(f"{key} {text}\n" for key, text in texts.items()))
    os.remove("exp/tri3/ali.1.gz")
    options = ["--nj", "2", "--num-epochs", "0", "data/train", "data/lang", "exp/tri3", "exp/bare"]
    message = cli("train", "chain", *options).err
    assert "bob-03: " in message and "minutes of speech, which is little" in message
    assert list(table(Path("exp/bare/failed.txt").read_text())) == ["bob-03"]
    assert Path("exp/bare/den.fst").exists()
    assert "holds a model" in cli("train", "chain", *options[:-1], FOLDER, status=1).err


def test_a_loss_that_is_not_finite_leaves_the_old_model(cli, monkeypatch):
    terms, before = ChainLoss.terms, (FOLDER / "final.mdl").read_bytes()
    monkeypatch.setattr(
        ChainLoss, "terms", lambda self, scores, *rest: terms(self, scores * torch.nan, *rest)
    )
    Path("small.xconfig").write_text(NO_IVECTORS)
    message = cli("train", "chain", *OPTIONS, *INPUTS, FOLDER, status=1).err
    assert "the loss is no longer finite" in message
    assert (FOLDER / "final.mdl").read_bytes() == before


def test_bf16_does_as_well(cli):
    before = (FOLDER / "final.mdl").read_bytes()
    cli("train", "chain", *OPTIONS, "--bf16", "true", *INPUTS, FOLDER)
    assert (FOLDER / "final.mdl").read_bytes() != before and error_rate(heard(FOLDER)) < 10


def test_the_default_network_learns_with_lda_and_a_speaker_held_out():
    options = {"speeds": "1", "num_epochs": 1, "minibatch_size": 8, "chunk_width": 60, "nj": 1}
    options |= {"ivector_transform": "lda", "held_out_speakers": "amy", "num_threads": 1}
    folder = kjuicer.train_chain(*INPUTS, "exp/default", bf16=False, **options)
    held_out = np.loadtxt(folder / "log/objectives.txt")[:, 2]
    assert held_out[-1] > held_out[0] + 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--xconfig data/train/text", "text:1: .* needs name="),
        ("--xconfig small.xconfig --feature-config conf/mfcc.conf", "40 dimensions, but .* 13"),
        ("--speeds fast", "--speeds must be numbers"),
        ("--dropout-schedule 0,x", "--dropout-schedule must be like"),
        ("--held-out-speakers zoe", "'zoe', who is not in the data"),
        ("--num-iters 3", "applies to mono"),
        ("--device nowhere", "cannot use the device"),
    ],
)
def test_bad_options_are_refused_before_any_work(cli, words, message):
    assert re.search(
        message, cli("train", "chain", *words.split(), *INPUTS, "exp/no", status=1).err
    )
    assert not Path("exp/no").exists()
