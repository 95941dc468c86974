"""From audio to words and times, in Python and with the commands that share its code."""

import copy
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
import torch

import kjuicer
from kjuicer import Aligner, KjuicerError, Recognizer
from kjuicer.acoustic import kinds
from kjuicer.acoustic.model import AcousticModel
from kjuicer.asr import transcriber
from kjuicer.cli.steps import decode, transcribe
from kjuicer.data.corpus import Corpus
from kjuicer.features.transforms import cmvn_stats
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.matrix import read_matrix, write_array
from kjuicer.io.tokens import writing
from kjuicer.lattice.path_scores import confidences_by_time
from kjuicer.options import field_kinds
from tests.api.conftest import speakers
from tests.steps.kaldi_answers import SCALE, kaldi_paths, lattices_in, table

SAID, NAME = "ERASE C Q F SEVEN", "eve-01"
KALDIS = {"beam": 20, "lattice_beam": 10}


def ctm(text):
    """The start, duration, word and any confidence of each line, by utterance."""
    found = {}
    for name, _, start, duration, word, *rest in map(str.split, text.splitlines()):
        found.setdefault(name, []).append((float(start), float(duration), word, *map(float, rest)))
    return found


def timed(words):
    return [(round(w.start, 3), round(w.end - w.start, 3), w.text) for w in words]


def alone(audio, directory="alone"):
    """A data directory of one utterance, with no features."""
    Path(directory).mkdir()
    for name, value in (("wav.scp", audio), ("text", SAID), ("utt2spk", "eve")):
        Path(directory, name).write_text(f"{NAME} {value}\n")
    return directory


class Network(torch.nn.Module):
    """A linear stand-in for tri1's GMMs, with the layers that training mode would change."""

    def __init__(self):
        super().__init__()
        gmm = kjuicer.Gmm.load("exp/tri1/final.mdl")
        owners, precisions = gmm.pdf_of_gaussian, (-gmm.log_variances.detach()).exp()
        heaviest = [
            max(torch.where(owners == n)[0], key=lambda i: gmm.logits[i]) for n in owners.unique()
        ]
        means, precisions = (x[torch.stack(heaviest)] for x in (gmm.means.detach(), precisions))
        self.norm, self.drop = torch.nn.BatchNorm1d(39), torch.nn.Dropout(0.5)
        self.linear = torch.nn.Linear(78, gmm.num_pdfs)
        self.linear.weight.data = torch.cat([means * precisions, -precisions / 2], dim=1)
        self.linear.bias.data = (precisions.log() - means * means * precisions).sum(dim=1) / 2

    def forward(self, features):
        features = self.drop(self.norm(features.transpose(1, 2))).transpose(1, 2)
        return self.linear(torch.cat([features, features * features], dim=2)).log_softmax(dim=2)


@pytest.fixture
def network(tiny):
    """It belongs to exp/hybrid, which has it as final.pt too."""
    shutil.copytree("exp/tri1", "exp/hybrid", symlinks=True)
    Path("exp/hybrid/delta_opts").write_text("")
    module = Network()
    torch.jit.script(module).save("exp/hybrid/final.pt")
    return module


def test_audio_in_every_form(tiny, audio):
    recognizer = Recognizer("exp/tri1")
    expected = recognizer.transcribe(audio)
    samples, rate = soundfile.read(audio, dtype="float32")
    recording = lhotse.Recording.from_file(audio)
    assert expected.text == SAID
    for form in [
        str(audio),
        (samples, rate),
        (soundfile.read(audio, dtype="int16")[0], rate),
        torch.tensor(samples, requires_grad=True),
        (torch.from_numpy(samples)[None], rate),
        recording,
        recording.to_cut(),
    ]:
        assert recognizer.transcribe(form).words == expected.words
    assert recognizer.transcribe(recording.resample(44100).to_cut()).text.startswith("ERASE C Q F")
    for bad in [(samples, 0.5), samples.astype(np.int64), np.full(800, np.nan), "gone.wav", []]:
        with pytest.raises(KjuicerError):
            recognizer.transcribe(bad)


def test_cuts_get_kaldis_words_confidences_and_nbest(recipe, cli):
    cli("convert-data", speakers("fcaw"), "cuts.jsonl.gz")
    cuts = lhotse.load_manifest("cuts.jsonl.gz").to_eager()
    results = dict(Recognizer("exp/tri1", **KALDIS).recognize_corpus(cuts))
    assert list(results) == list(cuts.ids)
    best = table(Path("expected/tri1/decode/best.txt"))
    lists = kaldi_paths(Path("expected/tri1"), "nbest10")
    consensus, ours, kaldis, by_time = ctm(Path("expected/tri1/mbr.ctm").read_text()), [], [], []
    for name, result in results.items():
        assert result.text.split() == best[name]
        texts = [lists[key] for n in range(1, 11) if (key := f"{name}-{n}") in lists]
        costs = {" ".join(words): cost for words, cost in texts}
        last, ten = texts[-1][1], result.nbest(10)  # Homophones tie, so their order is free.
        assert [costs.get(text, last) for text in ten] == pytest.approx([*costs.values()], abs=1e-3)
        assert {text for text, cost in costs.items() if cost < last - 1e-3} <= set(ten)
        if [row[2] for row in consensus[name]] == best[name]:
            ours += [word.confidence for word in result.words]
            kaldis += [row[3] for row in consensus[name]]
            by_time += confidences_by_time(result.lattice, SCALE)
    assert len(kaldis) > 50 and min(kaldis) < 0.7
    np.testing.assert_allclose(ours, kaldis, atol=0.011)  # Kaldi prints two decimals.
    doubt = 1 - np.mean(kaldis)  # The error of calling every word certain.
    assert np.abs(np.subtract(by_time, kaldis)).mean() < doubt / 3


def test_results_go_back_into_lhotse(tiny, audio):
    recording = lhotse.Recording.from_file(audio)
    old = lhotse.SupervisionSegment("s", recording.id, 0, recording.duration, speaker="eve")
    whole = lhotse.fastcopy(recording.to_cut(), supervisions=[old])
    cut = whole.truncate(offset=0.2, duration=recording.duration - 0.3)
    for found in (
        Recognizer("exp/tri1").transcribe(cut),
        Aligner("exp/tri1", "data/lang").align(cut, SAID),
    ):
        new = found.to_supervision(cut)
        lhotse.validate_recordings_and_supervisions(recording, new)
        assert (new.text, new.speaker, new.start) == (
            " ".join(w.text for w in found.words),
            "eve",
            0.2,
        )
        starts = [item.start for item in new.alignment["word"]]
        assert starts == pytest.approx([word.start + 0.2 for word in found.words])
    assert [item.symbol for item in new.alignment["phone"]] == [p.text for p in found.phones]


@pytest.mark.parametrize("system", ["tri1", "chain", "hybrid"])
def test_the_aligner_agrees_with_the_command(tiny, cli, audio, request, system):
    lang = "data/lang_chain" if system == "chain" else "data/lang"
    conf = "conf/mfcc_hires.conf" if system == "chain" else "conf/mfcc.conf"
    module = request.getfixturevalue("network") if system == "hybrid" else None
    cli("make-features", "--nj=1", "--feature-config", conf, alone(audio))
    flags = ["--network", "exp/hybrid/final.pt"] if module else []
    cli("align", "--nj=1", *flags, "alone", lang, f"exp/{system}", "ali")
    found = Aligner(f"exp/{system}", lang, network=module, feature_config=conf).align(audio, SAID)
    assert timed(found.words) == ctm(Path("ali/words.ctm").read_text())[NAME]
    assert timed(found.phones) == ctm(Path("ali/phones.ctm").read_text())[NAME]
    heard = ctm(Path("exp/tri1/test.ctm").read_text())[NAME]
    assert [word.start for word in found.words] == pytest.approx([r[0] for r in heard], abs=0.2)


def test_transcribe_has_the_options_of_decode():
    def names(options):
        return {name for part in options for name in field_kinds(part)}

    of_a_job = ("JobOptions", "ScoringOptions", "ScriptOptions")
    shared = [part for part in decode.OPTIONS if type(part).__name__ not in of_a_job]
    assert {"beam", "lm", "boost", "network", "frames_per_chunk"} <= names(shared)
    assert names(shared) - names(transcribe.OPTIONS) == {"post_decode_acwt"}


def test_transcribe_with_a_dynamic_graph(tiny, cli, audio):
    kjuicer.make_graph("data/lang", "exp/tri1", "dynamic", dynamic=True)
    system = ("exp/tri1", "dynamic", audio)
    assert "--lm" in cli("transcribe", *system, status=1).err
    assert cli("transcribe", "--lm", "data/train.3g.arpa", *system).out.endswith(f" {SAID}\n")
    Path("boosts").write_text("REPEAT\n")
    assert (
        "REPEAT"
        in cli(
            "transcribe",
            "--lm=data/lang/G.fst",
            "--boost=boosts",
            "--boost-bonus=90",
            "--acwt=0.01",
            *system,
        ).out
    )


def test_transcribe_with_a_network_and_confidences(network, cli, audio):
    for parameter in network.linear.parameters():
        parameter.data /= 10  # Now it hears less than tri1.
    torch.jit.script(network).save("exp/hybrid/final.pt")
    flags = ("--network=exp/hybrid/final.pt", "--format=json")
    words = json.loads(cli("transcribe", *flags, "exp/hybrid", audio).out)["words"]
    expected = Recognizer("exp/hybrid", network=network).transcribe(audio).words
    assert [word["word"] for word in words] == [word.text for word in expected]
    confidences = [word["confidence"] for word in words]
    assert confidences == pytest.approx([word.confidence for word in expected], abs=1e-3)
    assert expected != Recognizer("exp/tri1").transcribe(audio).words


@pytest.mark.parametrize("is_pipe", [False, True])
def test_transcribe_reads_standard_input(tiny, audio, is_pipe):
    wav = io.BytesIO()
    soundfile.write(wav, *soundfile.read(audio), format="WAV")
    command = [sys.executable, "-m", "kjuicer", "transcribe", "exp/tri1", "-"]
    with audio.open("rb") as file:
        source = {"input": wav.getvalue()} if is_pipe else {"stdin": file}
        done = subprocess.run(command, capture_output=True, check=True, timeout=120, **source)
    lines = done.stdout.decode().splitlines()
    assert [word for line in lines for word in line.split()[1:]] == SAID.split()


def test_a_chain_model_with_no_note_of_its_subsampling(tiny, cli, audio):
    Path("exp/chain/frame_subsampling_factor").unlink()
    words = ("--feature-config=conf/mfcc_hires.conf", "exp/chain", audio)
    guessed, told = (cli("transcribe", *x, *words) for x in ([], ["--frame-subsampling-factor=3"]))
    assert guessed.out == told.out and told.out.endswith(f" {SAID}\n")
    assert "taking the usual 3" in guessed.err and "WARNING" not in told.err


USES = {
    "recognizer": lambda net, audio: Recognizer("exp/hybrid", network=net).transcribe(audio).words,
    "aligner": lambda net, audio: (
        Aligner("exp/hybrid", "data/lang", network=net).align(audio, SAID).phones
    ),
    "spotter": lambda net, audio: kjuicer.KeywordSpotter(
        "exp/hybrid", ["CUE = K Y UW"], network=net, trade_off=10, threshold=0
    ).spot(*soundfile.read(audio)),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_network_is_left_as_it_was(network, audio, use):
    expected = use(copy.deepcopy(network).eval(), audio)
    network.linear.eval()
    before, modes = copy.deepcopy(network.state_dict()), [m.training for m in network.modules()]
    assert use(network, audio) == expected != []
    assert [module.training for module in network.modules()] == modes == [True, True, True, False]
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_network_scores_on_its_own_device(network, audio, use):
    """With no GPU at hand, torch's "meta" device stands for one."""
    seen = []

    def stop(module, inputs):
        seen.append(inputs[0].device.type)
        raise KeyboardInterrupt

    network.to("meta").register_forward_pre_hook(stop)
    with pytest.raises(KeyboardInterrupt):
        use(network, audio)
    assert seen == ["meta"] and network.training
    assert {x.device.type for x in network.state_dict().values()} == {"meta"}


def test_word_times_follow_the_frame_shift(tiny, cli, audio):
    conf = Path("conf/mfcc.conf")
    text = conf.read_text()
    conf.unlink()
    conf.write_text(f"{text}\n--frame-shift=12.5\n")
    cli("make-features", "--nj=1", alone(audio))
    cli("decode", "--nj=1", "exp/tri1/graph", "alone", "exp/tri1/slow")
    cli("lmrescore", "data/lang", "data/lang_tg", "alone", "exp/tri1/slow", "exp/tri1/again")
    heard = ctm(Path("exp/tri1/test.ctm").read_text())[NAME]
    found = [
        ctm(cli("export-paths", "--format=ctm", "exp/tri1/graph", f"exp/tri1/{name}").out)[NAME]
        for name in ("slow", "again")
    ]
    found.append(timed(Recognizer("exp/tri1").recognize(Corpus("alone").features(NAME)).words))
    for rows in found:
        assert sum(rows[-1][:2]) == pytest.approx(sum(heard[-1][:2]), rel=0.05)


def test_online_cmvn_gives_every_path_the_same_features(tiny, cli):
    speakers(NAME, "eve-00", source="data/test_hires")
    for name in ("feats.scp", "cmvn.scp"):
        Path("some", name).unlink()
    cli("make-features", "--compress=false", "--feature-config=conf/mfcc_hires.conf", "some")
    settings = {"feature_config": "conf/mfcc_hires.conf"}
    plain = dict(Recognizer("exp/chain").recognize_corpus("some"))
    Path("exp/chain/cmvn_opts").unlink()
    for name in ("cmvn_opts", "online_cmvn"):
        Path("exp/chain", name).write_text("")
    with writing("exp/chain/global_cmvn.stats", True) as writer:
        write_array(writer, cmvn_stats(0.8 * Corpus("some").features(NAME)))
    cli("decode", "--nj=1", "--acwt=1", "exp/chain/graph", "some", "exp/chain/decode")
    decoded = lattices_in(Path("exp/chain/decode"))
    recognizer = Recognizer("exp/chain", **settings)
    results = dict(Recognizer("exp/chain").recognize_corpus("some"))
    flags = ("--format=ctm", "--feature-config=conf/mfcc_hires.conf")
    printed = ctm(cli("transcribe", *flags, "exp/chain", "some").out)

    def cost(lattice):
        return lattice.best_path(1.0).acoustic_cost

    for name, result in results.items():
        assert cost(result.lattice) == pytest.approx(cost(decoded[name]), abs=0.01)
        assert cost(result.lattice) != pytest.approx(cost(plain[name].lattice), abs=0.2)
        expected = zip(timed(result.words), result.words, strict=True)
        assert printed[name] == [(*row, word.confidence) for row, word in expected]
    first = recognizer.transcribe(table(Path("some/wav.scp"))["eve-00"][0])
    assert cost(first.lattice) == pytest.approx(cost(decoded["eve-00"]), abs=0.01)


@pytest.mark.parametrize(("name", "key"), [("spk2warp", "eve"), ("utt2warp", NAME)])
def test_a_long_file_is_warped_too(tiny, cli, audio, monkeypatch, name, key):
    command = ("transcribe", "--format=ctm", "exp/tri1", alone(audio))
    plain = cli(*command).out
    Path("alone", name).write_text(f"{key} 1.2\n")
    short = cli(*command).out
    monkeypatch.setattr(transcriber, "LONG_SECONDS", 1)
    assert cli(*command).out == short != plain


class Toy(AcousticModel):
    """A whole new kind of final.mdl: one matrix, from a frame and its squares to the scores."""

    @classmethod
    def read(cls, reader, transitions, file, subsampling):
        reader.expect("<Toy>")
        matrix = torch.tensor(read_matrix(reader))
        return cls(transitions, lambda x: torch.cat([x, x * x, x[:, :1] ** 0], dim=1) @ matrix.T)

    dim = 39
    num_pdfs = property(lambda self: self.transitions.num_pdfs)


def test_a_new_kind_of_model_is_one_class_and_one_line(network, cli, audio, monkeypatch):
    shutil.copytree("exp/tri1", "exp/toy", symlinks=True)
    Path("exp/toy/final.mdl").unlink()
    with writing("exp/toy/final.mdl", True) as writer:
        TransitionModel.load("exp/tri1/final.mdl").write(writer)
        writer.token("<Toy>")
        layer = network.linear
        write_array(writer, torch.column_stack([layer.weight, layer.bias]).detach().numpy())
    with pytest.raises(KjuicerError, match="<Toy>"):
        Recognizer("exp/toy").transcribe(audio)
    monkeypatch.setitem(sys.modules, "kjuicer.toy", sys.modules[__name__])
    monkeypatch.setitem(kinds.KINDS, "<Toy>", "toy:Toy")

    text = Recognizer("exp/hybrid", network=network).transcribe(audio).text
    recognizer = Recognizer("exp/toy")
    assert recognizer.transcribe(audio).text == text and "C Q" in text
    stream = recognizer.stream(endpoints=False)
    stream.accept(soundfile.read(audio)[0])
    assert stream.finish()[0].text.split()[:3] == text.split()[:3]
    assert len(Aligner("exp/toy", "data/lang").align(audio, SAID).words) == 5
    cli("make-features", "--nj=1", alone(audio))
    cli("decode", "--nj=1", "exp/toy/graph", "alone", "exp/toy/decode")
    best = lattices_in(Path("exp/toy/decode"))[NAME].best_path(SCALE)
    assert " ".join(map(recognizer.graph.word, best.words)) == text
    cli("align", "--nj=1", "alone", "data/lang", "exp/toy", "ali")
    assert [row[2] for row in ctm(Path("ali/words.ctm").read_text())[NAME]] == SAID.split()
