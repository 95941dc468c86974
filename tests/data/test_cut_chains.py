"""Whatever Lhotse's operations make of a cut, an utterance is what Lhotse itself would load."""

import random
from dataclasses import replace
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
from lhotse.cut import MixedCut
from lhotse.features.io import KaldiWriter

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.lhotse_extractors import MfccExtractor
from kjuicer.features.mel import Mfcc


def noise_cut(name, seconds=1.0, spans=((0, 1.0),), channels=1):
    """Supervisions NAME0, NAME1, ... take turns on the channels."""
    seed = list(name.encode())
    noise = np.random.default_rng(seed).normal(0, 0.05, (round(16000 * seconds), channels))
    soundfile.write(f"{name}.wav", noise, 16000)
    supervisions = [
        lhotse.SupervisionSegment(f"{name}{n}", name, start, duration, n % channels, text="A")
        for n, (start, duration) in enumerate(spans)
    ]
    return replace(lhotse.Recording.from_file(f"{name}.wav").to_cut(), supervisions=supervisions)


def saved(cuts):
    lhotse.CutSet(list(cuts)).to_file("cuts.jsonl")
    return Corpus("cuts.jsonl")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def step(cut, others, rng, changes_audio):
    """One random operation."""

    def other():
        return others.pop().resample(cut.sampling_rate) if changes_audio else others.pop()

    def share():
        return rng.uniform(0.05, 0.4) * cut.duration

    def trim():
        inside = [x for x in cut.supervisions if x.start >= 0 and x.end <= cut.duration]
        chosen = rng.choice(inside) if inside else None
        return cut.truncate(offset=chosen.start, duration=chosen.duration) if chosen else cut

    operations = [
        lambda: cut.pad(cut.duration + share(), direction=rng.choice(["left", "right", "both"])),
        lambda: cut.truncate(offset=share(), duration=0.55 * cut.duration),
        lambda: cut.mix(other(), offset_other_by=share(), snr=rng.choice([None, 10])),
        lambda: cut.append(other()),
        trim,
    ]
    if changes_audio:
        operations += [
            lambda: cut.resample(rng.choice([8000, 22050])),
            lambda: cut.perturb_speed(rng.choice([0.9, 1.1])),
            lambda: cut.perturb_volume(0.5),
        ]
    return rng.choice(operations)()


def assert_as_in_lhotse(cut, with_features):
    corpora = saved([cut]), Corpus(cut)
    for supervision in cut.supervisions or [lhotse.SupervisionSegment(cut.id, "", 0, cut.duration)]:
        start = max(supervision.start, 0)
        duration = min(supervision.end, cut.duration) - start
        if duration < 0.03:
            continue
        piece = cut.truncate(offset=start, duration=duration)
        if isinstance(piece, lhotse.MultiCut):
            piece = piece.with_channels(supervision.channel)
        for corpus in corpora:
            audio = corpus.audio(supervision.id)
            assert audio.rate == piece.sampling_rate
            np.testing.assert_allclose(audio.samples, piece.load_audio()[0], atol=1e-6)
            if with_features:
                assert supervision.id in corpus.utterances
                found = corpus.features(supervision.id)
                np.testing.assert_allclose(found, piece.load_features(), atol=1e-4)


@pytest.mark.parametrize("storage", [None, lhotse.LilcomChunkyWriter, KaldiWriter])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_random_chains_of_operations(storage, tmp_path):
    spans = [(0.10003, 0.4), (0.45, 0.53317)]
    sources = [noise_cut(name, spans=spans) for name in "abcde"]
    stereo = noise_cut("s", spans=spans, channels=2)
    if storage:
        sources = lhotse.CutSet(sources).compute_and_store_features(
            lhotse.Fbank(lhotse.FbankConfig(num_filters=8)),
            tmp_path / "feats",
            storage_type=storage,
        )
    kinds = set()
    for seed in range(50):
        rng, others = random.Random(seed), list(sources)
        cut = others.pop()
        if not storage and seed % 3 == 0:
            cut = stereo.with_channels(rng.choice([0, 1]))
            cut = cut.filter_supervisions(lambda x, cut=cut: x.channel == cut.channel)
        for _ in range(rng.randint(1, 4)):
            cut = step(cut, others, rng, changes_audio=not storage)
        kinds.add(type(cut))
        assert_as_in_lhotse(cut, with_features=bool(storage))
    assert {MixedCut, lhotse.MonoCut} <= kinds
    for cut in (stereo, stereo.resample(8000), stereo.truncate(offset=0.20007).perturb_speed(0.9)):
        assert_as_in_lhotse(cut, with_features=False)


def test_a_supervision_is_clipped_to_its_cut(cli):
    cut = noise_cut("a", 2, [(0, 2)]).truncate(offset=0.5, duration=1)
    samples = saved([cut]).audio("a0").samples
    np.testing.assert_array_equal(samples, soundfile.read("a.wav")[0][8000:24000])
    assert "such as a0, reach outside their cuts" in cli("convert-data", "cuts.jsonl", "out").err


def test_a_supervision_that_several_cuts_list():
    cut = noise_cut("a", 2, [(0, 1.2), (1, 1), (1.5, 0.25)])
    corpus = saved(cut.trim_to_supervisions())
    assert [len(corpus.audio(key).samples) for key in corpus.segments] == [19200, 16000, 4000]
    with pytest.raises(KjuicerError, match="'a0' is split between this cut and line 1"):
        saved(cut.cut_into_windows(1.0))
    with pytest.raises(KjuicerError, match=r"already on line 1.*keep_overlapping=False"):
        saved([cut, cut.perturb_volume(2, affix_id=False)])


def test_stored_mfcc_of_padded_and_mixed_cuts(cli):
    Path("conf").mkdir()
    Path("conf/mfcc.conf").write_text("--dither=0")
    cuts = lhotse.CutSet([noise_cut("a"), noise_cut("b")])
    first, second = cuts.compute_and_store_features(MfccExtractor(dither=0), "feats")
    mixed = second.mix(first.drop_supervisions(), snr=10)
    saved([first.pad(2, direction="left"), mixed])
    cli("convert-data", "cuts.jsonl", "out")
    np.testing.assert_array_equal(Corpus("out").features("a0"), first.load_features())
    of_audio = Mfcc(dither=0)(mixed.load_audio()[0], 16000)
    np.testing.assert_array_equal(Corpus("out").features("b0"), of_audio)
    Path("conf/mfcc.conf").write_text("--num-ceps=5")
    with pytest.raises(UtteranceError, match="compute the features after mixing"):
        Corpus("cuts.jsonl").features("b0")


def test_cuts_in_memory(monkeypatch):
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    cuts = lhotse.CutSet([noise_cut("a"), noise_cut("b", spans=[])])
    cuts = cuts.compute_and_store_features(MfccExtractor(), "feats")
    cuts = lhotse.CutSet([cut.move_to_memory() for cut in cuts])
    for file in Path().glob("*.wav"):
        file.unlink()
    corpus = Corpus(cuts, extractor=Mfcc())
    assert corpus.utterances == ["a0", "b"] and corpus.features("b").shape == (98, 13)
    np.testing.assert_array_equal(Corpus(cuts[0]).audio("a0").samples, cuts[0].load_audio()[0])
    with pytest.raises(KjuicerError, match="a path or Lhotse cuts, not a Recording"):
        Corpus(cuts[0].recording)


@pytest.mark.parametrize(("audio", "features"), [("wav", "numpy"), ("flac", "lilcom")])
def test_shar(cli, audio, features):
    cuts = lhotse.CutSet([noise_cut(name, 2, [(0.5, 1)]) for name in ("a", "b.1", "c")])
    cuts = cuts.compute_and_store_features(MfccExtractor(), "feats")
    Path("shar").mkdir()
    lhotse.CutSet([cut.truncate(offset=0.25) for cut in cuts]).to_shar(
        "shar", {"recording": audio, "features": features}, shard_size=2
    )
    cli("convert-data", "shar", "out")
    assert Corpus("shar/cuts.000001.jsonl.gz").utterances == ["c0"]
    for corpus in map(Corpus, ("shar", "out")):
        assert corpus.utterances == ["a0", "b.10", "c0"]
        for cut in lhotse.CutSet.from_shar(in_dir="shar").trim_to_supervisions():
            np.testing.assert_array_equal(corpus.audio(cut.id).samples, cut.load_audio()[0])
            np.testing.assert_array_equal(corpus.features(cut.id), cut.load_features())
    Path("shar/recording.000001.tar").unlink()
    with pytest.raises(KjuicerError, match=r"recording\.000001\.tar: cannot read"):
        Corpus("shar").audio("c0")


def test_a_whole_recording_is_read_past_the_length_that_lhotse_found():
    cut = noise_cut("a")
    Path("a.wav").write_bytes(2 * Path("a.wav").read_bytes())
    assert saved([cut]).audio("a0").duration == 2
