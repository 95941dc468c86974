"""Every feature with every kind of system. It works, or `REFUSED` has the reason why it does not.

docs/models.md shows this table.
"""

import gc
import json
import pickle
import shutil
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kjuicer
from kjuicer import Fst, KjuicerError, Language, SymbolTable, vosk
from kjuicer.lm.files import load_lm

TEXT = "STOP TWO YES SIX"
RATE = 16000
_STATIC = "words can be added only to a graph from"
REFUSED = {
    ("new_words_alone", "gmm"): _STATIC,
    ("new_words_alone", "online"): _STATIC,
    ("precision", "gmm"): "is for nnet3 and Hugging Face models",
    ("features", "huggingface"): "takes audio, not features",
}
FEATURES = {}


def feature(function):
    FEATURES[function.__name__] = function
    return function


class Case:
    def __init__(self, kind, recipe, cli):
        self.kind, self.cli, self.folder = kind, cli, kind.folder
        self.trigram = recipe / "data/train.3g.arpa"
        self.samples = kind.say(TEXT)
        self.flags = [f"--{name}={value}" for name, value in kind.options.items()]

    def open(self, **more):
        return kjuicer.Recognizer(self.folder, **self.kind.options | more)

    def hear(self, **parts):
        """The same whether the recognizer or the call has the language, whole or as a stream."""
        language, plain = Language(**parts), self.open()
        result = plain.transcribe(self.samples, language=language)
        own = {} if {"lm", "grammar"} & parts.keys() else self.kind.options
        made = kjuicer.Recognizer(self.folder, language=language, **own)
        assert made.transcribe(self.samples).text == result.text
        stream = plain.stream(endpoints=False, language=language)
        assert (stream.accept(self.samples) + stream.finish())[0].text == result.text
        assert plain.transcribe(self.samples).text == TEXT
        return result

    def data(self, text=TEXT):
        soundfile.write("a.wav", self.samples, RATE)
        tables = {"wav.scp": "a a.wav", "utt2spk": "a a", "text": f"a {text}"}
        (folder := Path("data")).mkdir()
        for name, line in tables.items():
            (folder / name).write_text(line + "\n")
        if self.kind.name in ("gmm", "nnet3"):
            self.cli(
                "make-features", "--nj=1", f"--mfcc-config={self.folder}/conf/mfcc.conf", folder
            )
        return folder


def graph_cost(result):
    return result.alternatives(1)[0].graph_cost


@feature
def precision(case):
    assert case.open(precision="auto").transcribe(case.samples).text == TEXT
    assert case.open(precision="int8").transcribe(case.samples).text == TEXT


@feature
def transcribe(case):
    soundfile.write("a.wav", case.samples, RATE)
    assert case.open().transcribe("a.wav").text == TEXT
    assert case.cli("transcribe", *case.flags, case.folder, "a.wav").out == f"a {TEXT}\n"


@feature
def features(case):
    from kjuicer.features.kinds import default_extractor, read_extractor

    conf = case.folder / "conf/mfcc.conf"
    extractor = read_extractor(conf) if conf.exists() else default_extractor("mfcc")
    assert case.open().recognize(extractor(case.samples, RATE)).text == TEXT


@feature
def stream(case):
    quiet = np.tile(case.samples[:1920], 4)
    stream = case.open().stream(endpoint_rule4_min_trailing_silence=0.5)
    results, partials = [], set()
    for piece in np.array_split(np.concatenate([case.samples, quiet, case.samples, quiet]), 60):
        results += stream.accept(piece)
        partials.add(stream.partial())
        assert stream.partial().split() == [word.text for word in stream.partial_words()]
    assert [result.text for result in results + stream.finish() if result.words] == [TEXT] * 2
    assert any(text.startswith("STOP") for text in partials)


@feature
def a_dropped_stream_is_freed_at_once(case):
    stream = case.open().stream(language=Language(grammar=[TEXT]))
    stream.accept(case.samples)
    stream.finish()
    parts = [weakref.ref(part) for part in (stream._scores, stream.live.search)]
    gc.disable()
    try:
        del stream
        assert [part() for part in parts] == [None, None]
    finally:
        gc.enable()


@feature
def lm(case):
    """Whatever the LM, the rest of a path's cost is the same."""
    rests = []
    for file in (case.trigram, case.trigram.with_name("train.1g.arpa")):
        result, model = case.hear(lm=file), load_lm(file)
        assert result.text == TEXT
        rests.append(
            graph_cost(result) - model.sentence_cost(map(model.spellings.index, TEXT.split()))
        )
    assert rests[0] == pytest.approx(rests[1], abs=1e-3)


@feature
def mixture(case):
    """A text that has the sentence makes it likelier."""
    (text := case.folder.cwd() / "orders.txt").write_text(f"{TEXT.capitalize()}.\n")
    result = case.hear(lm={case.trigram: 0.5, text: 0.5})
    plain = case.open().transcribe(case.samples, language=Language(lm=case.trigram))
    assert result.text == TEXT and graph_cost(result) < graph_cost(plain) - 1


@feature
def neural_lm(case):
    """A network that finds all its 50 tokens alike adds that for each word."""
    import torch

    torch.nn.init.zeros_((network := torch.nn.Embedding(50, 50)).weight)
    result = case.open().transcribe(case.samples)
    lm = kjuicer.NeuralLm(network, lambda word: [len(word)], start=0, neural_weight=1)
    lattice = kjuicer.Rescorer(None, None, lm).rescore(result.lattice, result.acoustic_scale)
    added = lattice.best_path(result.acoustic_scale).graph_cost - graph_cost(result)
    assert added == pytest.approx(4 * np.log(50), abs=1e-3)


@feature
def zipped(case):
    archive = shutil.make_archive("model", "zip", case.folder.parent, case.folder.name)
    assert kjuicer.Recognizer(archive, **case.kind.options).transcribe(case.samples).text == TEXT


@feature
def grammar(case):
    result = case.hear(grammar=["Stop 2, yes - six.", "go"])
    assert result.text == "Stop 2, yes six." and result.confidence > 0.5
    nearest = case.hear(grammar=["stop two yes seven", "two yes six go"], min_confidence=0)
    assert nearest.text in ("stop two yes seven", "two yes six go")


@feature
def rejection(case):
    result = case.hear(grammar="public <a> = erase repeat rubout [help] {more};")
    assert (result.text, result.rule, result.slots) == ("", None, {})
    assert result.confidence < 0.5


@feature
def rules_and_slots(case):
    jsgf = (
        "public <other> = go; public <halt> = (stop | start) {what} <number> <answer> <number> {n};"
    )
    result = case.hear(grammar=jsgf, slots={"answer": {"Yes!": True, "no": False}})
    assert (result.rule, result.text) == ("halt", "stop two Yes! six")
    assert result.slots == {"what": "stop", "number": 2, "answer": True, "n": 6}
    soundfile.write("a.wav", case.samples, RATE)
    Path("g.jsgf").write_text(jsgf)
    Path("slots.json").write_text('{"answer": {"yes": true}}')
    flags = ("--grammar=g.jsgf", "--slots=slots.json", "--format=json", *case.flags)
    written = json.loads(case.cli("transcribe", *flags, case.folder, "a.wav").out)
    assert (written["rule"], written["slots"]) == ("halt", result.slots)


@feature
def dictation(case):
    for jsgf, slots in (
        ("public <a> = stop <dictation>;", {"dictation": "TWO YES SIX"}),
        ("public <a> = stop <dictation> {note} <number>;", {"note": "TWO YES", "number": 6}),
    ):
        assert case.hear(grammar=jsgf, lm=case.trigram).slots == slots


@feature
def words_from_their_spelling(case):
    """The lexicon has STOP, START, NO and GO, but no STO."""
    samples = case.kind.say("STOP GO")
    result = case.open().transcribe(
        samples, language=Language(grammar=["sto go", "stop gop"], min_confidence=0)
    )
    assert result.text in ("sto go", "stop gop")
    aligned = kjuicer.Aligner(case.folder).align(samples, "Stopp go")
    assert [word.text for word in aligned.words] == ["Stopp", "go"]
    assert aligned.words[1].start == pytest.approx(
        case.open().transcribe(samples).words[1].start, abs=0.1
    )


@feature
def grammar_as_an_fst(case):
    words = SymbolTable(["<eps>", "six", "yes", "two", "stop"])
    arcs = [(0, 1, 4, 4, 0.0), *((1, 1, word, word, 0.5) for word in (1, 2, 3))]
    fst = replace(Fst.from_arcs(arcs, {1: 0.0}), output_symbols=words)
    kjuicer.write_fst("G.fst", fst)
    assert case.hear(grammar=fst).text == case.hear(grammar="G.fst").text == TEXT.lower()


@feature
def boosts(case):
    plain = case.open().transcribe(case.samples)
    boosted = case.hear(boosts={"two yes": 2.0, "Six": 0.5})
    assert graph_cost(plain) - graph_cost(boosted) == pytest.approx(2.5, abs=1e-3)


@feature
def new_words_alone(case):
    result = case.hear(words={"Yess": case.kind.pronounce("YES")}, boosts={"Yess": 12.0})
    assert result.text == "STOP TWO Yess SIX"


@feature
def new_words(case):
    words = {"Yess": case.kind.pronounce("YES")}
    assert case.hear(words=words, grammar=["stop two Yess six"]).text == "stop two Yess six"
    assert "Yess" in case.hear(words=words, lm=case.trigram, boosts={"Yess": 15.0}).text


@feature
def with_methods(case):
    recognizer = case.open(lm=case.trigram.with_name("train.1g.arpa"))
    graph = recognizer.graph.with_lm(case.trigram).with_words({"YESS": case.kind.pronounce("YES")})
    recognizer.graph = graph.with_boosts({"YESS": 15.0})
    assert recognizer.transcribe(case.samples).text == "STOP TWO YESS SIX"
    with pytest.raises(KjuicerError, match="graph was replaced"):
        pickle.dumps(recognizer)


@feature
def alternatives(case):
    result = case.open(lattice_beam=40, beam=40).transcribe(case.samples)
    found = result.alternatives(3)
    assert [one.text for one in found] == result.nbest(3) and len(found) > 1
    paths = result.lattice.nbest(3, result.acoustic_scale)
    assert [one.cost for one in found] == pytest.approx(
        [p.cost(result.acoustic_scale) for p in paths]
    )
    pruned = result.lattice.prune(1.0, result.acoustic_scale).determinize()
    assert (
        " ".join(map(pruned.spellings.get, pruned.best_path(result.acoustic_scale).words)) == TEXT
    )


@feature
def rescorer(case):
    """Rescoring gives the costs that searching with the new LM gives."""
    unigram = case.trigram.with_name("train.1g.arpa")
    first, wanted = (case.open(lm=lm).transcribe(case.samples) for lm in (unigram, case.trigram))
    table = SymbolTable(["<eps>", *sorted(load_lm(unigram).spellings, reverse=True), "#0"])
    for words in (None, table):
        own = kjuicer.Rescorer(words, unigram, case.trigram)
        lattice = own.rescore(first.lattice)
        best = lattice.best_path(first.acoustic_scale)
        assert " ".join(map(lattice.spellings.get, best.words)) == TEXT
        assert best.graph_cost == pytest.approx(graph_cost(wanted), abs=1e-3)
    assert own.words.text(best.words) == TEXT


@feature
def vosk_interface(case):
    model = vosk.Model(case.folder, **case.kind.options)
    data = (case.samples * 32767).astype(np.int16).tobytes()
    for phrases, text in ((None, TEXT), ('["stop two", "yes six", "[unk]"]', TEXT.lower())):
        recognizer = vosk.KaldiRecognizer(model, RATE, phrases)
        recognizer.SetWords(True)
        recognizer.SetMaxAlternatives(2)
        recognizer.AcceptWaveform(data)
        best = json.loads(recognizer.FinalResult())["alternatives"][0]
        assert best["text"] == " ".join(word["word"] for word in best["result"]) == text


@feature
def align(case):
    heard = case.open().transcribe(case.samples).words
    aligned = kjuicer.Aligner(case.folder).align(case.samples, TEXT.lower()).words
    assert [word.text for word in aligned] == TEXT.lower().split()
    assert [word.start for word in aligned] == pytest.approx([w.start for w in heard], abs=0.07)
    case.cli("align", "--nj=1", case.data(), case.folder, "ali")
    with open("ali/words.ctm") as lines:
        assert [line.split()[4] for line in lines] == TEXT.split()


@feature
def align_written_text(case):
    text = "Stop: 2\u2014yes, 6!"
    alignment = kjuicer.Aligner(case.folder).align(case.samples, text)
    assert [word.text for word in alignment.words] == ["Stop:", "2\u2014", "yes,", "6!"]
    assert [text[a:b] for a, b in alignment.positions] == [word.text for word in alignment.words]
    heard = case.open().transcribe(case.samples).words
    for word, own in zip(alignment.words, heard, strict=True):
        assert word.start == pytest.approx(own.start, abs=0.07) and word.confidence > 0.5
    centered = kjuicer.Aligner(case.folder).align(case.samples, text, centered=True)
    late = {"gmm": 0.0075, "huggingface": 0}.get(case.kind.name)  # The networks' frames differ.
    if late is not None:
        assert centered.words[1].start == pytest.approx(alignment.words[1].start + late)


def _rough_transcript(case):
    """The speech, its text, and the words of that as they are recognized."""
    samples = case.kind.say(f"ERASE ERASE ERASE ENTER {TEXT} TWO YES TWO STOP")
    text = "Stop two, yes six. " + "Help " * 14 + "Two yes two stop."
    return samples, text, case.open().transcribe(samples).words[4:]


@feature
def align_loosely(case):
    samples, text, heard = _rough_transcript(case)
    alignment = kjuicer.Aligner(case.folder).align(samples, text, loose=True)
    assert [word.text for word in alignment.words] == text.replace("Help", "").split()
    assert [text[a:b].split() for a, b in alignment.unspoken] == [["Help"] * 14]
    for word, own in zip(alignment.words, heard, strict=True):
        assert word.start == pytest.approx(own.start, abs=0.15)  # "yes six" has one long S.
    assert alignment.untranscribed and alignment.untranscribed[-1][1] < heard[0].start + 0.1
    with pytest.raises(KjuicerError, match="another recording"):
        kjuicer.Aligner(case.folder).align(case.samples, "help go enter no help go", loose=True)


@feature
def subtitles_and_segments(case):
    case.samples, text, heard = _rough_transcript(case)
    data = case.data(text)
    Path("a.txt").write_text(text)
    case.cli("align-recording", "--loose=true", "--output=a.srt", case.folder, "a.wav", "a.txt")
    cues = [cue.splitlines()[2] for cue in Path("a.srt").read_text().strip().split("\n\n")]
    assert cues == ["Stop two, yes six.", "Two yes two stop."]
    case.cli("segment", "--nj=1", "--min-segment-duration=0", case.folder, data, "parts")
    assert Path("parts/text").read_text() == f"a-0001 {cues[0]}\na-0002 {cues[1]}\n"
    assert float(Path("parts/segments").read_text().split()[2]) > heard[0].start - 0.3


@feature
def spot(case):
    yes = case.open().transcribe(case.samples).words[2]
    for options in ({}, {"lm": case.trigram}):
        (hit,) = kjuicer.KeywordSpotter(case.folder, ["yes", "erase"], **options).spot(
            case.samples, RATE
        )
        assert hit.keyword == "yes" and hit.start == pytest.approx(yes.start, abs=0.12)


@feature
def decode_elsewhere(case):
    data, graph = case.data(), case.folder / "graph"
    scale = (
        [] if case.kind.name in ("gmm", "huggingface") else ["--acwt=1", "--post-decode-acwt=10"]
    )
    ways = [[case.folder]] if case.kind.name in ("vosk", "huggingface") else []
    if graph.exists():
        ways += [[graph], [f"--model={next(case.folder.rglob('final.mdl'))}", graph]]
    for number, way in enumerate(ways):
        outcome = case.cli("decode", "--nj=1", *scale, *case.flags, *way, data, f"out/{number}")
        assert outcome.out.startswith("%WER 0.00")


@feature
def pickling(case):
    recognizer = case.open(language=Language(boosts=["six"]))
    recognizer.options = replace(recognizer.options, beam=11.5)
    twin = pickle.loads(pickle.dumps(recognizer))
    assert twin.options == recognizer.options
    results = [
        pickle.loads(pickle.dumps(own.transcribe(case.samples))) for own in (recognizer, twin)
    ]
    assert results[0].alternatives(1) == results[1].alternatives(1)


@pytest.mark.parametrize("name", FEATURES)
def test_feature(kind, name, tiny_system, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = Case(kind, tiny_system, cli)
    if reason := REFUSED.get((name, kind.name)):
        with pytest.raises(KjuicerError, match=reason):
            FEATURES[name](case)
    else:
        FEATURES[name](case)


def test_a_kenlm_trie(kind, shared):
    recognizer, said = kjuicer.Recognizer(kind.folder, **kind.options), kind.say("TWO SIX")
    arpa, trie = (
        recognizer.transcribe(said, language=Language(lm=shared / "lm" / lm)).alternatives(1)[0]
        for lm in ("speechocean762-train.3g.arpa.gz", "kenlm/trie.bin")
    )
    assert arpa.text == trie.text == "TWO SIX" and arpa.cost == pytest.approx(trie.cost, abs=1e-3)
