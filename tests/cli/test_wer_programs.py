from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def transcripts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ref").write_text("u1 a b c\nu2 d e f\nu3 g h i\n")
    Path("hyp").write_text("u1 a c\nu2 d e f x\n")


def test_the_modes_of_compute_wer(cli):
    assert "no hypothesis for 'u3'" in cli("compute-wer", "ark:ref", "ark:hyp", status=1).err
    assert cli("compute-wer", "--text", "--mode=present", "ark:ref", "ark,p:hyp").out == (
        "%WER 33.33 [ 2 / 6, 1 ins, 1 del, 0 sub ] [PARTIAL]\n%SER 100.00 [ 2 / 2 ]\n"
        "Scored 2 sentences, 1 not present in hyp.\n"
    )
    assert "%WER 55.56 [ 5 / 9" in cli("compute-wer", "--mode=all", "ark:ref", "ark:hyp").out
    Path("hyp").write_text("other a\n")
    assert (
        "no utterance" in cli("compute-wer", "--mode=present", "ark:ref", "ark:hyp", status=1).err
    )


def test_bootci_with_one_system_and_with_two(cli):
    first = "Set1: %WER 33.33 95% Conf Interval [ 33.33, 33.33 ]\n"
    assert cli("compute-wer-bootci", "--mode=present", "ark:ref", "ark:hyp").out == first
    both = cli("compute-wer-bootci", "--mode=present", "ark:ref", "ark:hyp", "ark:ref")
    assert both.out == first + (
        "Set2: %WER 0.00 95% Conf Interval [ 0.00, 0.00 ]\n"
        "Probability of Set2 improving Set1: 100.00\n"
    )
    assert "1 utterances lack a hypothesis" in both.err


def test_align_text(cli):
    outcome = cli("align-text", "ark:ref", "ark:hyp", "ark,t:-")
    assert outcome.out == "u1 a a ; b <eps> ; c c \nu2 d d ; e e ; f f ; <eps> x \n"
    assert "u3: it is not in hyp" in outcome.err
    clash = cli("align-text", "--special-symbol=x", "ark:ref", "ark:hyp", "ark,t:out", status=1)
    assert "choose another --special-symbol" in clash.err
    assert not Path("out").exists()
