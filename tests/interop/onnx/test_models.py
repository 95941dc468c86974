"""Exports of our own, beside sherpa-onnx and transformers."""

import contextlib

import kaldialign
import numpy as np
import onnx
import pytest
import sherpa_onnx
from onnx import TensorProto, helper, numpy_helper

import kjuicer
from kjuicer import KjuicerError
from kjuicer.interop.onnx import network
from kjuicer.interop.onnx.front_ends import nemo_features

PIECES = ["▁a", "b", "▁c", "d", "▁e", "f", "▁g", "h"]
RATE = 16000
METADATA = {
    "nemo": {"model_type": "EncDecCTCModelBPE", "normalize_type": "per_feature"},
    "zipformer": {"model_type": "zipformer2_ctc"},
    "wenet": {"model_type": "wenet_ctc"},
}


def export(folder, family, weights, **metadata):
    """Each frame of scores is a linear function of the mean of four frames of features."""
    size = len(PIECES) + 1
    tokens = [*PIECES, "<blk>"] if family == "nemo" else ["<blk>", *PIECES]
    (folder / "tokens.txt").write_text("".join(f"{x} {i}\n" for i, x in enumerate(tokens)))
    kernel = np.repeat(weights[:, :, None], 4, axis=2).astype(np.float32) / 4
    nodes = [
        helper.make_node(
            "Transpose", ["x"], ["a"], perm=[0, 1, 2] if family == "nemo" else [0, 2, 1]
        ),
        helper.make_node("Conv", ["a", "kernel"], ["b"], strides=[4]),
        helper.make_node("Transpose", ["b"], ["c"], perm=[0, 2, 1]),
        helper.make_node("LogSoftmax", ["c"], ["scores"], axis=2),
        helper.make_node("Div", ["length", "four"], ["frames"]),
    ]
    value = helper.make_tensor_value_info
    shape = ["N", 80, "T"] if family == "nemo" else ["N", "T", 80]
    inputs = [value("x", TensorProto.FLOAT, shape), value("length", TensorProto.INT64, ["N"])]
    outputs = [value("scores", TensorProto.FLOAT, ["N", "U", size])]
    outputs += [value("frames", TensorProto.INT64, ["N"])] * (family != "nemo")
    stored = [
        numpy_helper.from_array(kernel, "kernel"),
        numpy_helper.from_array(np.array(4), "four"),
    ]
    graph = helper.make_graph(nodes, "ctc", inputs, outputs, stored)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    usual = {"vocab_size": str(size - (family == "nemo")), "subsampling_factor": "4"}
    helper.set_model_props(model, usual | METADATA[family] | metadata)
    onnx.save(model, folder / "model.onnx")
    return folder / "model.onnx"


def tones(seed=0):
    rng, time = np.random.default_rng(seed), np.arange(3200) / RATE
    parts = [0.3 * np.sin(2 * np.pi * hertz * time) for hertz in rng.uniform(200, 7000, 12)]
    return (np.concatenate(parts) + rng.normal(0, 0.003, 12 * 3200)).astype(np.float32)


@pytest.mark.parametrize("family", METADATA)
def test_the_text_is_that_of_sherpa_onnx(family, tmp_path):
    """Its NeMo features are only close to NeMo's, so a frame between two tones may differ."""
    weights = np.random.default_rng(0).normal(size=(9, 80))
    if family == "nemo":
        weights = np.vstack([np.kron(np.eye(8), np.ones(10)), np.zeros(80)])
    else:
        weights -= weights.mean(axis=1, keepdims=True) + 0.002 * np.arange(9)[:, None]
    file = export(tmp_path, family, weights)
    peer = getattr(sherpa_onnx.OfflineRecognizer, f"from_{family}_ctc")(
        str(file), str(tmp_path / "tokens.txt")
    )
    recognizer = kjuicer.Recognizer(tmp_path)
    for seed in range(2):
        stream = peer.create_stream()
        stream.accept_waveform(RATE, tones(seed))
        peer.decode_stream(stream)
        result = recognizer.transcribe(tones(seed))
        texts = result.text, stream.result.text.strip()
        errors = kaldialign.edit_distance(*map(list, texts))["total"]
        assert len(result.text) > 8 and errors <= (len(result.text) / 4 if family == "nemo" else 0)
        assert result.lattice.num_frames == 60 and result.words[-1].end <= 2.4
    assert recognizer.transcribe(tones()[:1500]).lattice.num_frames == 2


def test_nemos_features_are_those_of_transformers():
    import transformers

    theirs = transformers.ParakeetFeatureExtractor()(
        tones(), sampling_rate=RATE, return_tensors="pt"
    )
    ours = nemo_features(tones(), 80, True)
    assert len(ours) == theirs["attention_mask"].sum()
    np.testing.assert_allclose(ours, theirs["input_features"][0, : len(ours)], atol=2e-3)


def test_bad_models_are_explained(tmp_path, monkeypatch):
    def refused(message, place=tmp_path):
        with pytest.raises(KjuicerError, match=message):
            kjuicer.Recognizer(place).transcribe(tones())

    file = export(tmp_path, "wenet", np.ones((9, 80)))
    monkeypatch.setattr(network, "_TRIAL_SECONDS", 0)
    refused("crashes or hangs")
    monkeypatch.setattr(network, "_check_once", lambda *_: None)  # The rest is quicker so.
    (tmp_path / "tokens.txt").write_text("<blk> 0\na 1\n")
    refused(r"not \[1, frames, 2\]")
    export(tmp_path, "wenet", np.ones((9, 80)), model_type="whisper")
    refused("model_type is 'whisper'.*CtcDecoder")
    refused("no such file", tmp_path / "gone.onnx")
    sound = export(tmp_path, "wenet", np.ones((9, 80))).read_bytes()
    for size in (0, 9, 300, len(sound) // 2):
        file.write_bytes(sound[:size])
        refused(r"model\.onnx: onnxruntime cannot run it")
    file.write_text("version https://git-lfs.github.com/spec/v1\n")
    refused("Git LFS")


def test_damage_does_no_harm(tmp_path):
    file, rng = export(tmp_path, "wenet", np.ones((9, 80))), np.random.default_rng(0)
    sound = file.read_bytes()
    for _ in range(4):
        data = bytearray(sound)
        data[rng.integers(250)] = rng.integers(256)
        file.write_bytes(data)
        with contextlib.suppress(KjuicerError):
            assert kjuicer.Recognizer(file).transcribe(tones()).lattice.num_frames
