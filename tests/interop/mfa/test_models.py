"""MFA's models: made here from tiny Kaldi systems, whose own alignments are the reference."""

import json
import shutil

import numpy as np
import pytest

import kjuicer
from kjuicer.interop.mfa.meta import Meta
from tests.tiny import speech
from tests.tiny.kinds import say_in_phones

TEXT = "ONE TWO THREE"


def as_mfa(source, folder, **meta):
    """With a wrong word on splicing, as MFA's own have."""
    folder.mkdir()
    for name, new in (("final.mdl",) * 2, ("tree",) * 2, ("final.mat", "lda.mat")):
        if (source / name).exists():
            shutil.copyfile(source / name, folder / new)
    phones = kjuicer.SymbolTable.read(source / "phones.txt")
    features = {"uses_splices": False, "splice_left_context": 1, "high_frequency": 0}
    settings = {"phone_mapping": dict(phones.ids), "optional_silence_phone": speech.SILENCE}
    (folder / "meta.json").write_text(json.dumps({"features": features, **settings, **meta}))
    return folder


@pytest.fixture(autouse=True)
def in_the_recipe(tiny_system, monkeypatch):
    monkeypatch.chdir(tiny_system)


@pytest.fixture
def dictionary(tmp_path):
    path = tmp_path / "words.dict"
    path.write_text("".join(f"{word.lower()}\t{' '.join(way)}\n" for word, way in speech.LEXICON))
    return path


@pytest.fixture
def audio():
    return say_in_phones(TEXT), speech.RATE


@pytest.mark.parametrize("name", ["tri1", "tri2"])
def test_it_aligns_as_the_kaldi_system_does(name, tiny_system, tmp_path, dictionary, audio):
    source = tiny_system / "exp" / name
    wanted = kjuicer.Aligner(source, tiny_system / "data/lang").align(audio, TEXT)
    folder = as_mfa(source, tmp_path / "model")
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "model")
    for model in (folder, archive, source):
        found = kjuicer.Aligner(model, dictionary).align(audio, TEXT)
        assert (found.words, found.phones) == (wanted.words, wanted.phones)


def test_probabilities_of_silence_count(tiny_system, tmp_path, dictionary, audio):
    def pauses(number, **meta):
        model = as_mfa(tiny_system / "exp/tri1", tmp_path / f"model{number}", **meta)
        options = "--acoustic-scale=1e-6 --transition-scale=0 --self-loop-scale=0"
        aligner = kjuicer.Aligner(model, dictionary, scale_opts=options, beam=100)
        return sum(phone.text == speech.SILENCE for phone in aligner.align(audio, "one two").phones)

    assert pauses(0, silence_probability=0.01, initial_silence_probability=0.01) == 0
    assert pauses(1, silence_probability=0.99, initial_silence_probability=0.99) == 3
    dictionary.write_text("one\t1.0\t0.01\t1.0\t1.0\tW AH N\ntwo\tT UW\n")
    assert pauses(2, silence_probability=0.99, initial_silence_probability=0.99) == 2


def test_phones_that_the_model_lacks(tiny_system, tmp_path, dictionary, audio, caplog, monkeypatch):
    monkeypatch.setattr(kjuicer.log.logger, "propagate", True)
    model = as_mfa(tiny_system / "exp/tri1", tmp_path / "model")
    dictionary.write_text("one\tQQ AH N\n" + dictionary.read_text())
    assert len(kjuicer.Aligner(model, dictionary).align(audio, TEXT).words) == 3
    assert "leaving out 1 pronunciations with phones that the model lacks: QQ" in caplog.text
    dictionary.write_text("one\tQQ\n")
    with pytest.raises(kjuicer.KjuicerError, match="dictionary that goes with the model"):
        kjuicer.Aligner(model, dictionary)
    for opened in (kjuicer.Aligner, kjuicer.Recognizer):
        with pytest.raises(kjuicer.KjuicerError, match="no words of its own"):
            opened(model)


def test_a_kaldi_step_names_the_cause(tiny_system, tmp_path, cli):
    model = as_mfa(tiny_system / "exp/tri2", tmp_path / "model")
    assert "lda.mat" in cli("align", "data/test", "data/lang", model, tmp_path / "o", status=1).err


def meta_of(folder, **settings):
    (folder / "meta.json").write_text(json.dumps(settings))
    return Meta(folder / "meta.json")


@pytest.mark.parametrize(
    ("features", "columns", "dim", "reach"),
    [
        ({}, 13 * 9 + 1, 13, 4),
        ({"use_pitch": True}, 14 * 7, 14, 3),
        ({"use_pitch": True}, 16 * 7, 16, 3),  # Version 2.0 names only the pitch.
        ({"use_pitch": True, "use_voicing": True}, 15 * 7, 15, 3),
        ({"use_pitch": True}, 13 * 7, 13, 3),
    ],
)
def test_the_lda_tells_the_features(tmp_path, audio, features, columns, dim, reach):
    extractor, pipeline = meta_of(tmp_path, features=features).front_end(40, np.ones((40, columns)))
    assert (extractor.dim, pipeline.context) == (dim, (reach, reach))
    assert pipeline(extractor(*audio)).shape[1] == 40


def test_phones_of_a_model_that_lists_only_their_names(tmp_path):
    meta = meta_of(tmp_path, phones=["b", "a"])
    assert list(meta.phones(4)) == ["<eps>", "sil", "spn", "a", "b"]
    assert meta.phones(18).text([1, 2, 6, 11, 18]) == "sil sil_B spn a_B b_S"
    with pytest.raises(kjuicer.KjuicerError, match=r"phones\.txt"):
        meta.phones(7)


@pytest.mark.parametrize(
    "settings",
    [{"features": {"frame_shift": "ten"}}, {"features": [1]}, {"silence_probability": 2}],
)
def test_bad_settings_name_the_file(tmp_path, settings):
    with pytest.raises(kjuicer.KjuicerError, match=r"meta\.json"):
        meta = meta_of(tmp_path, **settings)
        meta.pauses(), meta.front_end(39, None)
