"""One tiny model of each kind of system. All know the words of tests/tiny/speech.py."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kjuicer import make_graph
from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX
from kjuicer.io.matrix import write_array
from kjuicer.io.table import read_table
from kjuicer.io.tokens import writing
from tests.graph.lookahead_dirs import write_lookahead
from tests.tiny import speech

TOKENS = ["<pad>", "<unk>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
_HOP = 320


@dataclass(frozen=True)
class Kind:
    """`say` gives the samples of a text. `own_lm` is the LM that the model has, if any."""

    name: str
    folder: Path
    say: Callable[[str], np.ndarray]
    own_lm: Path | None
    options: dict

    def pronounce(self, word):
        """What makes a new word sound like this known one."""
        if self.name == "huggingface":
            return word
        return next(" ".join(phones) for known, phones in speech.LEXICON if known == word)


def say_in_phones(text):
    voice = speech.Voice(pitch=200, stretch=1.03)
    return speech.say(text.split(), voice, np.random.default_rng(1))[0].astype(np.float32)


def say_in_letters(text):
    """A frame is a pulse whose place names its token. Weaker ones give the search rivals."""
    spelled = "|".join(text.split())
    columns = [0] * 12
    for letter in spelled:
        columns += [TOKENS.index(letter)] * 2 + [0] * (6 if letter == "|" else 2)
    columns += [0] * 12
    frames = np.zeros((len(columns), _HOP), np.float32)
    frames[:, : len(TOKENS)] = np.random.default_rng(1).uniform(0, 0.1, (len(columns), len(TOKENS)))
    frames[range(len(columns)), columns] = 0.5
    return frames.ravel()


def write_huggingface(folder):
    """A wav2vec2 whose layers only pass on the first samples of each frame."""
    import torch
    import transformers

    size = len(TOKENS)
    config = transformers.Wav2Vec2Config(
        vocab_size=size,
        hidden_size=size,
        num_hidden_layers=0,
        num_attention_heads=1,
        conv_dim=[size],
        conv_kernel=[_HOP],
        conv_stride=[_HOP],
        num_conv_pos_embeddings=2,
        num_conv_pos_embedding_groups=1,
        feat_extract_norm="layer",
    )
    model = transformers.Wav2Vec2ForCTC(config).eval()
    with torch.no_grad():
        model.wav2vec2.feature_extractor.conv_layers[0].conv.weight[:, 0] = torch.eye(size, _HOP)
        model.wav2vec2.feature_projection.projection.weight[:] = torch.eye(size)
        model.wav2vec2.feature_projection.projection.bias[:] = 0
        model.wav2vec2.encoder.pos_conv_embed.conv.bias[:] = -1000
        model.lm_head.weight[:] = 2 * torch.eye(size)
    model.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({name: i for i, name in enumerate(TOKENS)}))
    transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json")).save_pretrained(folder)


def write_onnx(folder):
    """An export in Hugging Face's layout, with a network that does the same in one layer."""
    import onnx
    from onnx import TensorProto, helper, numpy_helper

    write_huggingface(folder)
    (folder / "model.safetensors").unlink()
    nodes = [
        helper.make_node("Unsqueeze", ["input_values", "axis"], ["channel"]),
        helper.make_node("Conv", ["channel", "kernel"], ["columns"], strides=[_HOP]),
        helper.make_node("Transpose", ["columns"], ["logits"], perm=[0, 2, 1]),
    ]
    kernel = 24 * np.eye(len(TOKENS), _HOP, dtype=np.float32)[:, None]
    graph = helper.make_graph(
        nodes,
        "ctc",
        [helper.make_tensor_value_info("input_values", TensorProto.FLOAT, ["N", "S"])],
        [helper.make_tensor_value_info("logits", TensorProto.FLOAT, ["N", "T", len(TOKENS)])],
        [numpy_helper.from_array(kernel, "kernel"), numpy_helper.from_array(np.array([1]), "axis")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    (folder / "onnx").mkdir()
    for name in ("model.onnx", "model_quantized.onnx"):
        onnx.save(model, folder / "onnx" / name)


def _write_stats(recipe, path):
    table = read_table(f"ark:{recipe}/data/test_hires/feats.ark", MATRIX)
    with writing(path) as writer:
        write_array(writer, sum(cmvn_stats(rows) for key, rows in table if key.startswith("eve")))


def build_kind(name, recipe, root):
    """The GMM and the online folder have static graphs, and the nnet3 model a dynamic one."""
    folder, lm, options = root / name, recipe / "data/train.1g.arpa", {}
    if name in ("huggingface", "onnx"):  # An export can do all that its model can.
        (write_onnx if name == "onnx" else write_huggingface)(folder)
        return Kind("huggingface", folder, say_in_letters, None, options)
    source = recipe / "exp" / ("tri1" if name == "gmm" else "chain")
    if name == "vosk":
        write_lookahead(recipe, "chain", folder / "graph")
        (folder / "am").mkdir()
        shutil.copyfile(source / "final.mdl", folder / "am/final.mdl")
        _write_stats(recipe, folder / "am/global_cmvn.stats")
    else:
        shutil.copytree(source, folder, ignore=shutil.ignore_patterns("decode*", "log", "*.ark"))
    conf = folder / "conf"
    conf.mkdir(exist_ok=True)
    features = "mfcc.conf" if name == "gmm" else "mfcc_hires.conf"
    shutil.copyfile(recipe / "conf" / features, conf / "mfcc.conf")
    if name == "nnet3":
        shutil.rmtree(folder / "graph")
        make_graph(
            recipe / "data/lang_chain", folder, folder / "graph", dynamic=True, self_loop_scale=1
        )
        options = {"lm": lm}
    elif name == "online":
        _write_stats(recipe, folder / "global_cmvn.stats")
        (conf / "cmvn.conf").write_text("")
        (conf / "online.conf").write_text(
            f"--mfcc-config={conf}/mfcc.conf\n--cmvn-config={conf}/cmvn.conf\n"
            f"--global-cmvn-stats={folder}/global_cmvn.stats\n"
        )
    elif name == "vosk":
        (conf / "model.conf").write_text(
            "--beam=15\n--lattice-beam=6\n--acoustic-scale=1\n--frame-subsampling-factor=3\n"
            "--endpoint.silence-phones=1:2:3:4:5\n"
        )
    return Kind(name, folder, say_in_phones, lm, options)
