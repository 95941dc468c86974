import json
import subprocess
import sys
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.lhotse_extractors import MfccExtractor

KEPT = ("text", "utt2spk", "spk2gender", "spk2age", "spk2accent", "utt2lang", "utt2mood")
KEPT += ("utt2room",)


def lines(path):
    return sorted(line.split() for line in Path(path).read_text(encoding="utf-8").splitlines())


def assert_same(ours, theirs):
    assert ours.utterances == theirs.utterances and ours.speakers == theirs.speakers
    assert ours.text == theirs.text and ours.frame_shift == theirs.frame_shift
    for name in ("gender", "age"):
        assert ours.speaker_attribute(name) == theirs.speaker_attribute(name)
    for key in theirs.utterances:
        np.testing.assert_array_equal(ours.audio(key).samples, theirs.audio(key).samples)
        np.testing.assert_array_equal(ours.features(key), theirs.features(key))
    for speaker in theirs.speakers:
        np.testing.assert_allclose(ours.cmvn(speaker), theirs.cmvn(speaker), rtol=1e-12)


def test_a_data_directory(data, cli):
    with pytest.raises(KjuicerError, match="make-features"):
        Corpus(data).split(2)
    cli("make-features", data)
    corpus = Corpus(data)
    assert corpus.split(2) == [["13_a", "13_b"], ["1_a", "1_b"]]
    assert corpus.text["1_b"] == [] and corpus.text["13_a"] == ["CAFÉ", "NOIR"]
    assert corpus.speaker_attribute("age") == {"1": "6", "13": "41"}
    mono, both = (soundfile.read(f"my audio/{name}")[0] for name in ("mono.flac", "both.wav"))
    np.testing.assert_array_equal(corpus.audio("1_b").samples, mono[16000:])
    np.testing.assert_array_equal(corpus.audio("13_a").samples, both[8000:, 1])


@pytest.mark.parametrize("name", ["cuts.jsonl.gz", "x_recordings.jsonl", "supervisions.jsonl.gz"])
def test_conversion_loses_nothing(data, cli, name):
    cli("make-features", data)
    cli("convert-data", data, f"new folder/{name}")
    assert_same(Corpus(f"new folder/{name}"), Corpus(data))
    assert_same(Corpus("new folder"), Corpus(data))
    assert "sort in different orders" in cli("convert-data", "new folder", "back").err
    assert lines("back/reco2file_and_channel") == [
        ["both-0", "b", "A"],
        ["both-1", "b", "B"],
        ["mono", "m", "A"],
    ]
    for table in KEPT:
        assert lines(f"back/{table}") == lines(data / table), table
    if "cuts" not in name:
        cli("make-features", "back")
    assert_same(Corpus("back"), Corpus(data))
    assert Corpus("back").extractor.num_ceps == 12


def test_a_subset_with_only_features_keeps_its_statistics(data, cli):
    cli("make-features", data)
    for name in ("wav.scp", "segments"):
        (data / name).unlink()
    (data / "feats.scp").write_text((data / "feats.scp").read_text().splitlines()[0])
    cli("convert-data", data, "cuts.jsonl")
    cli("convert-data", "cuts.jsonl", "back")
    assert not Path("back/segments").exists()
    for corpus in map(Corpus, ("cuts.jsonl", "back")):
        assert corpus.utterances == ["13_a"] and corpus.cmvn("13")[0, -1] == 98 + 48


def test_lhotse_reads_our_manifests(data, cli):
    cli("make-features", data)
    cli("convert-data", data, "cuts.jsonl.gz")
    cli("convert-data", data, "recordings.jsonl.gz")
    corpus, cuts = Corpus(data), lhotse.load_manifest("cuts.jsonl.gz")
    lhotse.validate(cuts)
    pair = [lhotse.load_manifest(f"{kind}.jsonl.gz") for kind in ("recordings", "supervisions")]
    lhotse.validate_recordings_and_supervisions(*pair, read_data=True)
    assert pair[0]["mono"].num_samples == 32037
    for cut in cuts:
        np.testing.assert_array_equal(cut.load_audio()[0], corpus.audio(cut.id).samples)
        np.testing.assert_allclose(cut.load_features(), corpus.features(cut.id), atol=1e-4)
    first = cuts["13_a"].supervisions[0]
    assert (first.speaker, first.gender, first.age, first.language) == ("13", "m", 41, "fr")


@pytest.fixture
def cuts(data):
    """Made by Lhotse: one long cut with two supervisions."""
    recording = lhotse.Recording.from_file("my audio/mono.flac")
    supervisions = [
        lhotse.SupervisionSegment(
            key, "mono", start, 0.6, text=key.upper(), speaker="A B", gender="Female"
        )
        for key, start in (("b", 1.2), ("a", 0.3))
    ]
    return lhotse.CutSet.from_manifests(
        lhotse.RecordingSet([recording]), lhotse.SupervisionSet(supervisions)
    )


@pytest.mark.parametrize("name", ["cuts.json", "cuts.yaml", "cuts.jsonl.gz"])
def test_we_read_lhotses_manifests(cuts, name):
    cuts = cuts.map(lambda cut: cut.truncate(offset=0.1, preserve_id=True)).to_eager()
    cuts.to_file(name)
    corpus = Corpus(name)
    assert corpus.speakers == {"A_B": ["a", "b"]}
    assert corpus.speaker_attribute("gender") == {"A_B": "f"}
    for cut in cuts.trim_to_supervisions():
        np.testing.assert_array_equal(corpus.audio(cut.id).samples, cut.load_audio()[0])


@pytest.mark.parametrize("storage", [lhotse.NumpyFilesWriter, lhotse.features.io.KaldiWriter])
def test_stored_features_are_used(cuts, cli, storage):
    extractor = MfccExtractor("conf/mfcc.conf", num_ceps=7, frame_shift=12.5)
    cuts = cuts.compute_and_store_features(extractor, "feats", storage_type=storage)
    cuts.to_file("cuts.jsonl")
    cli("convert-data", "cuts.jsonl", "back")
    for corpus in map(Corpus, ("cuts.jsonl", "back")):
        assert corpus.frame_shift == 0.0125 and corpus.cmvn("A_B")[0, -1] == 96
        for cut in cuts.trim_to_supervisions():
            np.testing.assert_allclose(corpus.features(cut.id), cut.load_features(), atol=1e-4)


def test_transformed_and_mixed_cuts(cuts, cli):
    first, second = cuts.trim_to_supervisions()
    louder = first.perturb_volume(2.0)
    mixed = first.mix(second, offset_other_by=0.8, allow_padding=True)
    lhotse.CutSet([louder, mixed]).to_file("cuts.jsonl")
    cli("make-features", "--output", "back", "cuts.jsonl")
    for corpus in map(Corpus, ("cuts.jsonl", "back")):
        np.testing.assert_array_equal(corpus.audio(louder.id).samples, louder.load_audio()[0])
        np.testing.assert_array_equal(corpus.audio(second.id).samples, second.load_audio()[0])
    assert_same(Corpus("back"), Corpus("cuts.jsonl"))


def test_a_duration_that_lhotse_took_from_reco2dur(data):
    Path("kaldi").mkdir()
    files = {"wav.scp": "my audio/mono.flac", "reco2dur": "2.00", "utt2spk": "s"}
    for name, text in files.items():
        Path("kaldi", name).write_text(f"mono {text}\n")
    recordings, supervisions, _ = lhotse.kaldi.load_kaldi_data_dir("kaldi", 16000)
    recordings.to_file("recordings.jsonl")
    supervisions.to_file("supervisions.jsonl")
    assert len(Corpus("supervisions.jsonl").audio("mono").samples) == 32037


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_as_an_editor_saves_it(data, cli, encoding):
    cli("convert-data", data, "cuts.jsonl")
    items = Path("cuts.jsonl").read_text(encoding="utf-8").splitlines()
    Path("saved.jsonl").write_bytes("\r\n\r\n".join(items[::-1]).encode(encoding))
    assert_same(Corpus("saved.jsonl"), Corpus("cuts.jsonl"))


def test_a_manifest_without_features_or_a_conf(data, cli):
    cli("convert-data", data, "cuts.jsonl")
    Path("model").mkdir()
    Path("conf").rename("model/conf")
    with pytest.raises(KjuicerError, match=r"stores no features.*conf/mfcc\.conf"):
        Corpus("cuts.jsonl").split(1)
    Path("my audio/mono.flac").unlink()
    corpus = Corpus("cuts.jsonl", "model")
    assert corpus.features("13_b").shape == (48, 12)
    with pytest.raises(UtteranceError, match=r"mono\.flac"):
        corpus.features("1_a")


def test_plain_manifests_need_no_lhotse(data, cli):
    cli("convert-data", data, "cuts.jsonl")
    code = "import sys; from kjuicer.cli.main import main; "
    code += "assert main(['make-features', '--output=out', 'cuts.jsonl']) == 0; "
    code += "assert not {'torch', 'lhotse'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_lhotse_runs_no_command_when_pipes_are_off(data, cli, monkeypatch):
    cli("convert-data", data, "cuts.jsonl")
    lhotse.load_manifest("cuts.jsonl").perturb_volume(2.0).to_file("louder.jsonl")
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    with pytest.raises(KjuicerError, match="pipes are off"):
        Corpus("louder.jsonl").audio("13_a_vp2.0")


def test_word_times_become_alignments(data, cli):
    Path("ctm").write_text("1_a 1 0.1 0.2 YES 0.9\nmono 1 1.6 0.2 TWO\nmono 1 1.2 0.3 ONE\n")
    assert "no words for 2" in cli("convert-data", "--ctm", "ctm", data, "out.jsonl").err
    found = lhotse.load_manifest("out.jsonl")
    assert [tuple(word) for word in found["1_a"].alignment["word"]] == [("YES", 0.1, 0.2, 0.9)]
    assert [word.start for word in found["1_b"].alignment["word"]] == [1.2, 1.6]
    assert (found["1_b"].text, found["1_b"].age, found["13_a"].text) == ("ONE TWO", 6, "")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("segments", "1_a mono 0\n", "segments:1: expected an utterance"),
        ("segments", "\n1_a mono nan 1\n", "segments:2: times must be"),
        ("utt2spk", "1_a 1\n", "no speaker for '13_a'"),
        ("utt2spk", "1_a\n", "utt2spk:1: expected an utterance and one speaker"),
        ("wav.scp", "a b\na c\n", "wav.scp:2: 'a' is already on line 1"),
    ],
)
def test_faults_in_a_data_directory_name_their_place(data, cli, name, text, message):
    (data / name).write_text(text)
    assert message in cli("make-features", data, status=1).err


def paths_in(value, prefix=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*prefix, key)
            yield from paths_in(item, (*prefix, key))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(choices=st.data())
def test_a_damaged_manifest_gives_no_traceback(data, cli, choices):
    if not Path("cuts.jsonl").exists():
        cli("make-features", data)
        cli("convert-data", data, "cuts.jsonl")
    parent = cut = json.loads(Path("cuts.jsonl").read_text(encoding="utf-8").splitlines()[-1])
    *steps, last = choices.draw(st.sampled_from(list(paths_in(cut))))
    for step in steps:
        parent = parent[step]
    parent[last] = choices.draw(
        st.sampled_from([None, -1, 0, 1e308, "\ud800", "x", "", [], {}, [1]])
    )
    if choices.draw(st.booleans()):
        del parent[last]
    Path("bad.jsonl").write_text(json.dumps(cut))
    try:
        corpus = Corpus("bad.jsonl")
        ((key,),) = corpus.split(1)
        assert corpus.frame_shift > 0 and len(corpus.text) <= 1
        assert corpus.features(key).shape[1] == 12 and corpus.audio(key).rate == 16000
    except KjuicerError as error:
        assert "\n" not in str(error)
