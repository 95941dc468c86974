"""Vosk's folders as systems."""

import json
import shutil

import numpy as np
import pytest
import soundfile

from kjuicer import KjuicerError, Recognizer, vosk
from kjuicer.interop.vosk.layout import Layout
from tests.interop.vosk import peer

SPELLED = "B A Q G FIVE THREE"


def samples(clips, text):
    return np.frombuffer(clips[text], np.int16)


@pytest.fixture
def own(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "model")


def test_transcribe_needs_only_the_folder(cli, folder, old_folder, clips, tmp_path):
    soundfile.write(tmp_path / "a.wav", samples(clips, "GO"), 16000)
    outputs = [
        cli("transcribe", f, tmp_path / "a.wav", "--format=ctm") for f in (folder, old_folder)
    ]
    rows = [outcome.out.split() for outcome in outputs]
    assert [row[4] for row in rows] == ["GO", "GO"]
    assert float(rows[0][3]) == pytest.approx(float(rows[1][3]), abs=0.04)
    assert not any("rough" in outcome.err for outcome in outputs)


def test_the_beams_are_the_folders_unless_they_are_given(folder, old_folder):
    new, old = Recognizer(folder, max_active=99).options, Recognizer(old_folder).options
    assert (new.beam, new.lattice_beam, new.max_active, new.acoustic_scale) == (12, 5, 99, 1)
    assert (old.beam, old.lattice_beam, old.max_active, old.acoustic_scale) == (13, 6, 7000, 1)


def test_kaldis_folders_are_not_taken_for_vosks(tiny_system):
    assert not any(map(Layout.find, (tiny_system / "exp").iterdir()))


def test_a_new_word_another_lm_and_boosts(folder, clips, tiny_system, tmp_path):
    audio, recognizer = samples(clips, "ERASE C Q F SEVEN"), Recognizer(folder)
    assert "ERASE" not in recognizer.transcribe(audio).text
    graph = recognizer.graph = recognizer.graph.with_words({"ERASE": ["IH R EY S", "IY R EY S"]})
    assert "ERASE C Q F SEVEN" in recognizer.transcribe(audio).text
    arpa = "\\data\\\nngram 1=4\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 ERASE\n-1 SEVEN\n\\end\\\n"
    (tmp_path / "lm").write_text(arpa)
    recognizer.graph = graph.with_lm(tmp_path / "lm")
    assert set(recognizer.transcribe(audio).text.split()) == {"ERASE", "SEVEN"}
    assert set(Recognizer(folder, lm=tmp_path / "lm").transcribe(audio).text.split()) == {"SEVEN"}
    (tmp_path / "boost").write_text("GO -500.0\n")
    assert (
        Recognizer(folder, boost=tmp_path / "boost", beam=300).transcribe(samples(clips, "GO")).text
        != "GO"
    )


def test_rescoring_gives_vosks_costs(old_folder, tiny_system, clips, caplog):
    def likelihood(package):
        recognizer = package.KaldiRecognizer(package.Model(str(old_folder)), 16000)
        recognizer.SetMaxAlternatives(1)
        recognizer.AcceptWaveform(clips[SPELLED])
        return json.loads(recognizer.FinalResult())["alternatives"][0]["confidence"]

    before = np.array([likelihood(vosk), likelihood(peer)])
    (old_folder / "rescore").mkdir()
    shutil.copyfile(
        tiny_system / "data" / "lang_tg" / "G.carpa", old_folder / "rescore" / "G.carpa"
    )
    with pytest.raises(KjuicerError, match=r"rescore/G\.fst: no such file"):
        Recognizer(old_folder)
    shutil.copyfile(tiny_system / "data" / "lang_chain" / "G.fst", old_folder / "rescore" / "G.fst")
    ours, theirs = np.array([likelihood(vosk), likelihood(peer)]) - before
    assert abs(ours) > 1 and ours == pytest.approx(theirs, abs=0.05)


def test_an_rnnlm_is_said_to_be_unused_and_times_to_be_rough(cli, own, clips, tmp_path):
    (own / "rnnlm").mkdir()
    (own / "graph" / "phones" / "word_boundary.int").unlink()
    soundfile.write(tmp_path / "a.wav", samples(clips, "GO"), 16000)
    outcome = cli("transcribe", own, tmp_path / "a.wav", "--format=ctm")
    assert "rnnlm is left unused" in outcome.err and "times are rough" in outcome.err
    assert outcome.out.split()[4] == "GO" and 0.1 < float(outcome.out.split()[3]) < 0.5
    with pytest.raises(KjuicerError, match=r"word_boundary\.int: no such file"):
        Recognizer(own).graph.with_words({"GOGO": "GO GO"})


@pytest.mark.parametrize(
    "name", ["am/final.mdl", "conf/model.conf", "conf/mfcc.conf", "graph/HCLr.fst", "graph/Gr.fst"]
)
def test_a_missing_file_is_named(own, name):
    (own / name).unlink()
    with pytest.raises(KjuicerError, match=f"{name}: no such file"):
        vosk.Model(own)


@pytest.mark.parametrize("name", ["final.mdl", "mfcc.conf", "HCLG.fst", "words.txt"])
def test_a_missing_file_of_the_old_layout_is_named(old_folder, name):
    (old_folder / name).unlink()
    with pytest.raises(KjuicerError, match=f"{name}: .*[Nn]o such file"):
        vosk.Model(old_folder)


def test_a_mistake_in_model_conf_is_located(own):
    (own / "conf" / "model.conf").write_text("--beem=10\n")
    with pytest.raises(KjuicerError, match=r"model\.conf.*did you mean"):
        Recognizer(own)


def test_decode_takes_a_lookahead_graph(cli, tiny, folder):
    flags = ["--acwt=1", "--post-decode-acwt=10"]
    cli("decode", *flags, folder / "graph", "data/test_hires", "exp/chain/decode")
    wer = float((tiny / "exp/chain/decode/scoring_kaldi/best_wer").read_text().split()[1])
    assert wer < 15  # Of 55 words. Two are ERASE, which the graph lacks.
