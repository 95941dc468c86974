"""A tiny random model in a folder, with transformers as the reference, and wav2vec2 by name."""

import json
import shutil
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

import kjuicer
from kjuicer import KjuicerError
from kjuicer.asr.live.windows import Window, WindowedScores
from kjuicer.cli.main import main
from kjuicer.interop.huggingface.files import is_hub_name
from tests.asr.ctc.examples import LETTERS, saying, unigram_file
from tests.tiny.kinds import say_in_letters, write_huggingface

WAV2VEC2 = "facebook/wav2vec2-base-960h"


def noise(seconds, rate=16000, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, round(seconds * rate)).astype(np.float32)


def assert_same(words, spikes):
    """A word reaches up to 70 ms beyond the spikes of its tokens."""
    assert [word.text for word in words] == [spike.text for spike in spikes]
    pairs = zip(words, spikes, strict=True)
    margins = np.array([(s.start - w.start, w.end - s.end) for w, s in pairs]).round(6)
    assert margins.min() >= 0 and margins.max() <= 0.07


def save_tokenizer(folder):
    import transformers

    (folder / "vocab.json").write_text(json.dumps({name: i for i, name in enumerate(LETTERS)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"))
    tokenizer.save_pretrained(folder)
    return tokenizer


@pytest.fixture(scope="module")
def random_model(tmp_path_factory):
    """With no attention and no normalization over time, a frame depends on its neighbours only."""
    import torch
    import transformers

    torch.manual_seed(0)
    folder = tmp_path_factory.mktemp("tiny")
    config = transformers.Wav2Vec2Config(
        vocab_size=len(LETTERS),
        hidden_size=16,
        num_hidden_layers=0,
        num_attention_heads=2,
        conv_dim=(8,) * 7,
        num_conv_pos_embeddings=8,
        num_conv_pos_embedding_groups=2,
        feat_extract_norm="layer",
    )
    model = transformers.Wav2Vec2ForCTC(config).eval()
    with torch.no_grad():
        usual = model(torch.from_numpy(noise(2))[None]).logits[0]
        model.lm_head.weight /= usual.std(0)[:, None] / 10  # Each token is then as likely,
        model.lm_head.bias -= usual.mean(0) / usual.std(0) * 10
        model.lm_head.bias[:3] += torch.tensor([15, -100, 10])  # but for <pad>, <unk> and |.
    model.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    tokenizer = save_tokenizer(folder)

    def reference(samples):
        with torch.no_grad():
            best = model(torch.from_numpy(samples)[None]).logits[0].argmax(-1)
        found = tokenizer.decode(best, output_word_offsets=True, clean_up_tokenization_spaces=False)
        return [
            kjuicer.Word(w["word"], *(round(w[f"{e}_offset"] * 0.02, 6) for e in ("start", "end")))
            for w in found.word_offsets
        ]

    return folder, reference


def test_words_and_times_are_those_of_transformers(random_model):
    folder, reference = random_model
    samples = noise(9)
    expected = reference(samples)
    assert len(expected) > 20
    whole = kjuicer.Recognizer(folder).transcribe(samples).words
    assert_same(whole, expected)
    assert kjuicer.Recognizer(folder, window=2).transcribe(samples).words == whole
    aligned = kjuicer.Aligner(folder).align(samples, [word.text for word in expected])
    assert aligned.words == whole


def test_a_stream_is_cut_between_words(random_model):
    folder, reference = random_model
    samples = noise(9)
    stream = kjuicer.Recognizer(folder).stream(endpoint_rule5_min_utterance_length=2.0)
    results, partials = [], []
    for piece in np.array_split(samples, 23):
        results += stream.accept(piece)
        partials.append(stream.partial())
        assert partials[-1] == " ".join(word.text for word in stream.partial_words())
    assert any(partials)
    results += stream.finish()
    assert len(results) >= 4
    assert_same([word for result in results for word in result.words], reference(samples))


def test_a_long_file_is_heard_in_parts_that_share_their_word_ids(random_model, tmp_path):
    folder, reference = random_model
    soundfile.write(tmp_path / "long.wav", noise(65), 16000, "FLOAT")
    result = kjuicer.Recognizer(folder, lattice_beam=0.5).transcribe(tmp_path / "long.wav")
    assert_same(result.words, reference(noise(65)))
    assert " ".join(map(result.spellings.get, result.lattice.best_path().words)) == result.text


def test_other_rates_and_very_short_audio(random_model):
    recognizer = kjuicer.Recognizer(random_model[0])
    assert recognizer.transcribe((noise(2, 44100), 44100)).lattice.num_frames == 99
    assert recognizer.transcribe(noise(0.05)).lattice.num_frames == 2
    with pytest.raises(kjuicer.UtteranceError, match="less than a frame"):
        recognizer.transcribe(noise(0.01))


def test_a_model_of_filterbanks_has_its_frame_rate_measured(tmp_path):
    import transformers

    config = transformers.Wav2Vec2BertConfig(
        vocab_size=len(LETTERS),
        hidden_size=16,
        num_hidden_layers=1,
        num_attention_heads=2,
        intermediate_size=16,
        add_adapter=True,
    )
    transformers.Wav2Vec2BertForCTC(config).save_pretrained(tmp_path)
    transformers.SeamlessM4TFeatureExtractor().save_pretrained(tmp_path)
    save_tokenizer(tmp_path)
    alignment = kjuicer.Aligner(tmp_path, window=2).align(noise(5), "A" * 62)
    assert len(alignment.transition_ids) in (124, 125)
    assert alignment.words[0].end == pytest.approx(5, abs=0.1)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A data directory, and posteriors for it that spell some words which the LM lacks."""
    monkeypatch.chdir(tmp_path)
    said = {"a": "THE|ZEBRA|SAT", "b": [*"THE|", {"K": 0, "C": 1}, *"AT"], "c": "OKAPI|CATS|A|CAT"}
    logits = {name: saying(tokens) for name, tokens in said.items()}
    kaldiio.save_ark(
        "post.ark", {k: x - np.logaddexp.reduce(x, 1)[:, None] for k, x in logits.items()}
    )
    Path("data").mkdir()
    Path("data/text").write_text("a THE ZEBRA SAT\nb THE CAT\nc OKAPI CATS A CAT\n")
    Path("data/wav.scp").write_text("".join(f"{name} unread.wav\n" for name in said))
    unigram_file(Path("lm.arpa"), dict.fromkeys(["the", "cat", "sat", "a"], 0.1))
    return ["--posteriors", "post.ark"]


def test_decode_numbers_the_new_words_of_all_jobs(random_model, stored, capsys):
    command = ["decode", *stored, "--nj", "2", str(random_model[0]), "data"]
    assert main([*command, "exp/plain"]) == 0
    assert "%WER 11.11 [ 1 / 9" in capsys.readouterr().out
    assert main([*command, "--lm", "lm.arpa", "exp/lm"]) == 0
    assert "%WER 0.00 [ 0 / 9" in capsys.readouterr().out
    assert {"ZEBRA", "OKAPI"} < set(Path("exp/lm/words.txt").read_text().split())
    Path("boost").write_text("kat 20.0\n")
    assert main([*command, "--lm", "lm.arpa", "--boost", "boost", "exp/lm"]) == 0
    assert "b THE KAT" in Path("exp/lm/scoring_kaldi/penalty_0.0/12.txt").read_text()


def test_align_needs_no_lang(random_model, stored):
    Path("data/text").write_text("a The zebra sat.\nb The 4 cats\n")
    assert main(["align", *stored, "--confidences=true", "data", str(random_model[0]), "sure"]) == 0
    assert float(Path("sure/words.ctm").read_text().splitlines()[1].split()[5]) > 0.5
    assert main(["align", *stored, "--textgrids", "true", "data", str(random_model[0]), "ali"]) == 0
    assert Path("ali/words.ctm").read_text().splitlines()[1] == "a 1 0.13 0.24 zebra"
    assert "4" in Path("ali/words.ctm").read_text().split()
    assert Path("ali/failed.txt").read_text() == "c it has no transcript\n"
    assert "zebra" in Path("ali/textgrids/a.TextGrid").read_text()


def test_spot_finds_whole_words(random_model, stored):
    Path("keywords").write_text("cat\nthe zebra\nkapi\nok = okapi\n")
    assert (
        main(["spot", *stored, "--keywords", "keywords", str(random_model[0]), "data", "out"]) == 0
    )
    hits = [line.split()[:5] for line in Path("out/hits.ctm").read_text().splitlines()]
    found = [(name, float(start), float(length), word) for name, _, start, length, word in hits]
    assert found == [
        ("a", 0, 0.34, "the_zebra"),
        ("b", 0.16, 0.1, "cat"),
        ("c", 0, 0.18, "ok"),
        ("c", 0.52, 0.1, "cat"),
    ]


def test_what_does_not_apply_is_refused(random_model, tiny_system):
    folder = random_model[0]
    for make, message in (
        (
            lambda: kjuicer.Recognizer(folder, tiny_system / "exp/tri1/graph"),
            "takes no graph directory",
        ),
        (lambda: kjuicer.Recognizer(folder, transform_dir="x"), "transform.dir is not for a CTC"),
        (lambda: kjuicer.Recognizer(folder).recognize(np.ones((9, 13))), "takes audio"),
        (lambda: kjuicer.Aligner(folder, tiny_system / "data/lang"), "spells the words itself"),
        (lambda: kjuicer.KeywordSpotter(folder, ["r2d2"]), "keywords:1: the tokens cannot spell"),
        (
            lambda: kjuicer.Recognizer(tiny_system / "exp/tri1", lm_weight=2),
            "lm.weight is for Hugging",
        ),
    ):
        with pytest.raises(KjuicerError, match=message):
            make()


def test_no_code_is_run_and_no_pickle_loaded(random_model, tmp_path):
    def refused(message, removed=(), **changes):
        folder = tmp_path / str(len([*tmp_path.iterdir()]))
        shutil.copytree(random_model[0], folder, ignore=shutil.ignore_patterns(*removed))
        config = json.loads((folder / "config.json").read_text())
        (folder / "config.json").write_text(json.dumps(config | changes))
        (folder / "pytorch_model.bin").write_bytes(b"not to be opened")
        (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
        with pytest.raises(KjuicerError, match=message):
            kjuicer.Recognizer(folder).transcribe(noise(1))

    refused("has no model.safetensors, and weights in a pickle", ["*.safetensors"])
    refused("weights in a pickle", transformers_weights="pytorch_model.bin")
    own = {"AutoConfig": "own.Config", "AutoModelForCTC": "own.Model"}
    refused("own code, which is never run", model_type="own", auto_map=own)
    refused("asks for code from the hub", attn_implementation="someone/kernel")
    refused(
        "is a WhisperModel; use a model that was trained with CTC", architectures=["WhisperModel"]
    )
    refused("has no weights for", num_hidden_layers=1)
    refused("cannot load its feature extractor", ["preprocessor_config.json"])
    assert not (tmp_path / "ran").exists()


def test_a_mistyped_folder_is_no_name_on_the_hub(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine").mkdir()
    paths = [WAV2VEC2, "exp/tri9", "mine/gone", "tri1/graph", "a/b/c", "/a/b", "../b", "tri1"]
    assert [path for path in paths if is_hub_name(Path(path))] == [WAV2VEC2]


def test_wav2vec2_by_name(shared, capsys):
    """The stored posteriors come from the same network."""
    stored = dict(kaldiio.load_ark(str(shared / "ctc/librispeech.ark")))
    name = min(stored, key=lambda key: len(stored[key]))
    (audio,) = (shared / "corpora/librispeech").rglob(f"{name}.flac")
    expected = kjuicer.CtcDecoder(shared / "ctc/vocab.json").decode(stored[name])
    assert main(["transcribe", WAV2VEC2, str(audio)]) == 0
    assert capsys.readouterr().out == f"{name} {expected.text}\n"
    longest = max(expected.words, key=lambda word: len(word.text))
    spotter = kjuicer.KeywordSpotter(WAV2VEC2, [longest.text.lower(), "elephant"])
    (hit,) = spotter.spot(*soundfile.read(audio))
    assert (hit.start, hit.end) == pytest.approx((longest.start, longest.end), abs=0.071)


def test_an_mms_language_has_its_own_adapter_and_tokens(random_model, tmp_path):
    import torch
    import transformers
    from safetensors.torch import save_file

    letters = {"eng": "abc", "rus": "\u0436\u0437\u0438\u043b"}
    vocabulary = {x: {t: i for i, t in enumerate(["<pad>", "|", *y])} for x, y in letters.items()}
    (tmp_path / "vocab.json").write_text(json.dumps(vocabulary))
    file = str(tmp_path / "vocab.json")
    transformers.Wav2Vec2CTCTokenizer(file, None, None, None, target_lang="eng").save_pretrained(
        tmp_path
    )
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(tmp_path)
    shape = {"adapter_attn_dim": 4, "do_stable_layer_norm": True, "num_hidden_layers": 1}
    config = transformers.AutoConfig.from_pretrained(random_model[0], intermediate_size=8, **shape)
    for language in ("rus", "eng"):
        torch.manual_seed(len(letters[language]))
        config.vocab_size = len(vocabulary[language])
        model = transformers.Wav2Vec2ForCTC(config)
        own = {x: y for x, y in model.state_dict().items() if "adapter" in x or "lm_head" in x}
        save_file(own, tmp_path / f"adapter.{language}.safetensors")
    model.save_pretrained(tmp_path)
    for language in letters:
        theirs = transformers.Wav2Vec2ForCTC.from_pretrained(
            tmp_path, target_lang=language, ignore_mismatched_sizes=True
        )
        best = theirs(torch.from_numpy(noise(1))[None]).logits[0].argmax(-1)
        text = transformers.AutoTokenizer.from_pretrained(tmp_path, target_lang=language).decode(
            best
        )
        found = kjuicer.Recognizer(tmp_path, target_lang=language).transcribe(noise(1)).text
        assert found and found.split() == text.split()
    with pytest.raises(kjuicer.KjuicerError, match=r"2 languages, and not ru; .* such as rus"):
        kjuicer.Recognizer(tmp_path, target_lang="ru")


def test_a_models_own_lm_case_and_pointers(tmp_path, caplog):
    write_huggingface(tmp_path)
    settings = json.loads((tmp_path / "tokenizer_config.json").read_text())
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(settings | {"do_lower_case": True}))
    (folder := tmp_path / "language_model").mkdir()
    unigram_file(folder / "a.arpa", {"CAT": 0.1})
    (folder / "attrs.json").write_text('{"alpha": 2, "beta": 1.5}')
    assert kjuicer.Recognizer(tmp_path).transcribe(say_in_letters("KAT")).text == "kat"
    assert "language_model/; to use it" in caplog.text
    result = kjuicer.Recognizer(tmp_path, own_lm=True).transcribe(say_in_letters("CAT"))
    assert (result.text, result.acoustic_scale) == ("cat", 0.5)
    assert result.alternatives(1)[0].graph_cost == pytest.approx(-np.log(0.05) - 0.75, abs=1e-3)
    (tmp_path / "model.safetensors").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(kjuicer.KjuicerError, match="git lfs pull"):
        kjuicer.Recognizer(tmp_path)


def test_a_revision_is_asked_of_the_hub(random_model, monkeypatch):
    asked = []

    def download(name, revision=None, **_):
        asked.append((name, revision))
        return random_model[0]

    monkeypatch.setattr("huggingface_hub.snapshot_download", download)
    kjuicer.Recognizer("someone/model", revision="v2")
    kjuicer.Recognizer("someone/model@refs/pr/1")
    assert asked == [("someone/model", "v2"), ("someone/model", "refs/pr/1")]


def test_a_frame_for_the_last_part_of_a_hop_is_kept():
    class Padding:
        rate, hop = 16000, 1280

        def __call__(self, samples):
            return np.zeros((-(-len(samples) // self.hop), 2))

    stream = WindowedScores(Padding(), 16000, Window(0.16, 0.32, 0.16))
    assert sum(map(len, [*stream.accept(noise(1)), *stream.finish()])) == 13
