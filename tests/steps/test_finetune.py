"""kjuicer finetune and export-vosk, with the tiny recipe's trained chain model."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import kjuicer
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.train.chain.trainer import Trainer
from kjuicer.train.tuning.examples import Inputs
from kjuicer.train.tuning.forgetting import blended, lexicon_sentences
from kjuicer.train.tuning.judging import cost, held_out_utterances
from kjuicer.train.tuning.transcripts import TranscriptAligner
from tests.graph.lookahead_dirs import write_lookahead
from tests.interop.vosk import peer
from tests.tiny import speech
from tests.tiny.trained_chain import trained  # noqa: F401

pytestmark = pytest.mark.usefixtures("trained")
CHILD = speech.Voice(pitch=260, stretch=1.14)
QUICK = "--nj 1 --num-threads 1 --bf16 false --speeds 1 --minibatch-size 8 --chunk-width 90"
TUNING = [*QUICK.split(), "--learning-rate", "0.03", "--num-epochs", "5"]


def record(folder, count, seed):
    """Sentences in a voice that the model has not heard, as a.wav with a.txt."""
    rng, texts = np.random.default_rng(seed), {}
    Path(folder).mkdir()
    for number in range(count):
        words, path = rng.choice(speech.WORDS, 5).tolist(), Path(folder, f"{number:02}.wav")
        soundfile.write(path, speech.say(words, CHILD, rng)[0], speech.RATE)
        path.with_suffix(".txt").write_text(" ".join(words).capitalize() + ".\n")
        texts[path] = " ".join(words)
    return texts


def vosk_hears(folder, paths):
    model, texts = peer.Model(str(Path(folder).absolute())), {}
    for path in paths:
        recognizer = peer.KaldiRecognizer(model, speech.RATE)
        recognizer.AcceptWaveform(soundfile.read(path, dtype="int16")[0].tobytes())
        texts[path] = json.loads(recognizer.FinalResult())["text"]
    return texts


def errors(references, texts):
    return kjuicer.wer(list(references.values()), [texts[key] for key in references]).errors


def test_vosk_hears_with_an_exported_model_what_we_hear(cli):
    cli("export-vosk", "exp/trained", "exported")
    paths, recognizer = sorted(Path("wav").glob("eve-*")), kjuicer.Recognizer("exp/trained")
    ours = {path: recognizer.transcribe(path).text for path in paths}
    assert vosk_hears("exported", paths) == ours and ours[paths[1]] == "ERASE C Q F SEVEN"
    assert "exists already" in cli("export-vosk", "exp/trained", "exported", status=1).err
    for model, message in (("exp/tri1", "nnet3 network"), ("exp/chain", "CMVN that Vosk lacks")):
        Path(model, "conf").mkdir(exist_ok=True)
        shutil.copyfile("conf/mfcc_hires.conf", Path(model, "conf/mfcc.conf"))
        assert message in cli("export-vosk", model, "refused", status=1).err
    assert not list(Path().glob("*refused*"))


def test_a_vosk_model_with_no_tree_learns_a_new_voice_from_untidy_recordings(cli):
    cli("export-vosk", "exp/trained", "shipped")
    os.remove("shipped/am/tree")
    shutil.rmtree("shipped/graph")
    shutil.rmtree("exp/chain")
    shutil.copytree("exp/trained", "exp/chain")
    write_lookahead(Path.cwd(), "chain", Path("shipped/graph"), without=["ERASE"], ngram=True)
    record("mine", 40, 0)
    shutil.copyfile("mine/00.txt", "mine/01.txt")
    os.remove("mine/02.txt")
    Path("mine/03.wav").write_text("no audio")

    outcome = cli("finetune", *TUNING, "shipped", "mine", "tuned")
    before, after = map(float, re.findall(r"%WER (\S+)", outcome.out))
    assert after < before and "That is little speech" in outcome.err
    assert "erase" in Path("tuned/finetune/oov_words.txt").read_text().lower()
    failed = {
        line.split()[0] for line in Path("tuned/finetune/failed.txt").read_text().splitlines()
    }
    assert {"01", "02", "03"} <= failed and len(failed) < 6
    assert not list(Path().glob(".tuned*"))
    new = {path: text for path, text in record("new", 12, 1).items() if "ERASE" not in text}
    assert errors(new, vosk_hears("tuned", new)) < errors(new, vosk_hears("shipped", new)) / 2


def test_an_online_folder_stays_one_after_an_interruption(cli, monkeypatch):
    texts, step = record("mine", 24, 0), Trainer.step

    def interrupted(self, number, tally):
        if number == self.num_steps:
            raise KeyboardInterrupt
        step(self, number, tally)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "step", interrupted)
        cli("finetune", *TUNING, "--num-epochs", "8", "exp/trained", "mine", "tuned")
    assert not Path("tuned").exists()
    message = cli("finetune", *TUNING, "--num-epochs", "8", "exp/trained", "mine", "tuned").err
    assert "Keeping 1 finished jobs" in message and re.search("network after step [1-9]", message)
    shutil.rmtree("exp/trained")
    recognizer = kjuicer.Recognizer("tuned")
    assert errors(texts, {path: recognizer.transcribe(path).text for path in texts}) < 6


def test_the_original_is_kept_if_tuning_makes_it_worse():
    options = {"learning_rate": 1.0, "keep_original": 0.0, "num_epochs": 1, "speeds": "1", "nj": 1}
    before, after = kjuicer.finetune("exp/trained", "data/test", "tuned", num_threads=1, **options)
    assert before == after and before.words > 0
    assert Path("tuned/final.mdl").read_bytes() == Path("exp/trained/final.mdl").read_bytes()


def test_the_audio_of_an_unknown_word_is_cut_out():
    system = Inputs(Path("exp/trained"), None, Path()).system()
    audio = system.audio_corpus([Path("speech.wav")]).audio("speech")
    scores = np.concatenate(list(system.audio_scores(audio, "speech")))
    aligned = TranscriptAligner(system.units).align(["erase,", "C-Q", "effing", "SEVEN"], scores)
    word = kjuicer.Aligner("exp/trained").align("speech.wav", "ERASE C Q F SEVEN").words[3]
    first, second = aligned.stretches
    assert [0.03 * first.stop, 0.03 * second.start] == pytest.approx(
        [word.start, word.end], abs=0.1
    )


def test_the_guards_against_forgetting_blend_the_weights_and_use_the_whole_lexicon():
    network = torch.nn.BatchNorm1d(2, track_running_stats=False)
    with blended(network, {"weight": torch.full([2], 5.0), "bias": torch.ones(2)}, 0.25):
        assert (network.weight.tolist(), network.bias.tolist()) == ([2, 2], [0.25, 0.25])
    assert network.weight.tolist() == [1, 1]
    units = Inputs(Path("exp/trained"), None, Path()).system().units
    wanted = {phone for _, phones in units.entries(units.pronunciations) for phone in phones}
    assert wanted <= {phone for own in lexicon_sentences(units, 3000, 0) for phone in own}


def test_whole_speakers_are_held_out_if_there_are_many_and_new_deletions_cost_double():
    seconds = {f"{speaker}-{n}": 5.0 for speaker in range(20) for n in range(10)}
    speaker_of = {name: name.split("-")[0] for name in seconds}
    judged, held = held_out_utterances(seconds, speaker_of, set(), 0)
    assert set(judged) == held and len(held) == 10 * len({speaker_of[name] for name in held}) == 40
    assert len(held_out_utterances(seconds, dict.fromkeys(seconds, "me"), set(), 0)[1]) == 20
    original = ErrorCounts(insertions=5, deletions=2)
    assert cost(ErrorCounts(deletions=6), original) > cost(original, original) == 7


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("exp/tri1 data/test out", "no chain model; for GMMs"),
        ("nowhere data/test out", "no such folder"),
        ("exp/trained conf out", "conf has no audio"),
        ("exp/trained wav out", "wav has no transcripts"),
        ("exp/trained data/test exp/tri1", "exists already"),
        ("exp/trained data/test exp/trained/out", "is inside"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, words, message):
    assert message in cli("finetune", *words.split(), status=1).err
    assert not list(Path().glob("*out*"))
