"""Whole networks against Kaldi's output, and against the reference in NumPy."""

import copy
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

from kjuicer import _core
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.kinds import load_model
from kjuicer.acoustic.nnet3 import folding
from kjuicer.acoustic.nnet3.backends import TorchBackend
from kjuicer.acoustic.nnet3.descriptors import Descriptor
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.nnet3.runner import Runner
from kjuicer.acoustic.nnet3.stream import Nnet3Stream
from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import library
from kjuicer.io.codecs import MATRIX, VECTOR
from kjuicer.io.table import read_table
from tests.acoustic.nnet3_networks import NETWORKS, affine, gate, past
from tests.acoustic.nnet3_reference import Reference
from tests.acoustic.test_nnet3 import decoded, run, stored

FEATURES = np.random.default_rng(0).normal(size=(130, 6)).astype(np.float32)
IVECTOR = np.array([0.5, -1], np.float32)
KALDIS = ["attention", "blstm", "cnn_tdnnf", "stats", "tdnn_gru", "tdnn_lstm"]
CHUNKED = (
    "--frames-per-chunk=51 --extra-left-context=12 --extra-right-context=12 "
    "--extra-left-context-initial=0 --extra-right-context-final=0"
)
IN_CHUNKS = [name for name in NETWORKS if name.startswith(("backward", "blstm", "failover"))]


@pytest.fixture
def load(tmp_path):
    def load(name, subsampling=3):
        (tmp_path / "a.raw").write_text(NETWORKS[name].text)
        return Nnet3.load(tmp_path / "a.raw", subsampling=subsampling)

    return load


def ivector_of(network):
    return IVECTOR if network.ivector_dim else None


def whole(network, features):
    return run(network, features, *([torch.tensor(IVECTOR)] if network.ivector_dim else []))


def streamed(stream, features, sizes, ivector):
    pieces = np.split(features, np.cumsum(sizes))
    blocks = [*(stream.accept(piece, ivector) for piece in pieces), stream.finish()]
    return library(blocks[0]).vstack(blocks)


def close(actual, expected, tolerance=1e-4):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", KALDIS)
def test_kaldis_output_whole_in_chunks_and_streamed(shared, cli, tmp_path, name):
    folder = shared / "kaldi" / "nnet3"
    model, inputs = folder / name / "final.raw", f"ark:{folder}/input.ark"
    network = Nnet3.load(model, subsampling=3)
    flags = [f"--ivectors=ark:{folder}/ivectors.ark"] if network.ivector_dim else []
    network.save(tmp_path / "text.raw", binary=False)
    Nnet3.load(tmp_path / "text.raw").save(tmp_path / "binary.raw")
    for file, options, answer in (
        (model, CHUNKED, "chunked"),
        (tmp_path / "binary.raw", "--frames-per-chunk=600", "whole"),
    ):
        arguments = (*flags, *options.split(), file, inputs, f"ark:{tmp_path}/out")
        cli("nnet3-compute", "--frame-subsampling-factor=3", *arguments)
        ours = dict(read_table(f"ark:{tmp_path}/out", MATRIX))
        kaldis = dict(read_table(f"ark:{folder}/{name}/{answer}.ark", MATRIX))
        assert ours.keys() == kaldis.keys()
        for key in kaldis:
            close(ours[key], kaldis[key], 1e-3)
    ivectors = dict(read_table(f"ark:{folder}/ivectors.ark", VECTOR)) if flags else {}
    for key, features in read_table(inputs, MATRIX):
        vector = [torch.tensor(ivectors[key])] if flags else []
        close(run(network, features, *vector), kaldis[key], 1e-3)
        stream = Nnet3Stream(Runner(stored(network)), ChunkOptions(frames_per_chunk=600))
        close(streamed(stream, features, [25] * 8, ivectors.get(key)), kaldis[key], 1e-3)


@pytest.mark.parametrize("subsampling", [1, 3])
@pytest.mark.parametrize("name", NETWORKS)
def test_the_reference_whole_and_in_chunks(load, tmp_path, name, subsampling):
    network, features = load(name, subsampling), FEATURES[:29]
    (left, right), times = network.context, range(0, 29, subsampling)

    def expected(chunk, before=0, after=0):
        window = chunk[0] - left - before, chunk[-1] + right + after
        return NETWORKS[name].output(features, chunk, window, IVECTOR)

    network.save(tmp_path / "binary.raw")
    for model in (network, Nnet3.load(tmp_path / "binary.raw", subsampling=subsampling)):
        close(whole(model, features), expected(times))
    size = 6 // subsampling
    chunks = [times[first : first + size] for first in range(0, len(times), size)]
    extras = [(1, 5)] + [(7, 5)] * 3 + [(7, 2)]
    ours = decoded(
        network,
        features,
        Ivectors(np.tile(IVECTOR, (3, 1)), 10) if network.ivector_dim else None,
        frames_per_chunk=6,
        extra_left_context=7,
        extra_right_context=5,
        extra_left_context_initial=1,
        extra_right_context_final=2,
    )
    close(ours, np.vstack([expected(c, *extra) for c, extra in zip(chunks, extras, strict=True)]))


@pytest.mark.parametrize("name", NETWORKS)
def test_gradients_match_finite_differences(load, name):
    network, features = copy.deepcopy(load(name)).double(), torch.tensor(FEATURES[:14]).double()
    vector = torch.tensor(IVECTOR) if network.ivector_dim else None
    tensors = [features.requires_grad_(), *network.parameters()]
    torch.manual_seed(0)
    directions = [torch.randn_like(tensor) for tensor in tensors]

    def loss_after(step):
        for tensor, direction in zip(tensors, directions, strict=True):
            tensor.data += step * direction
        return network(torch.stack([features, -features]), vector).sin().sum()

    gradients = torch.autograd.grad(loss_after(0), tensors)
    slope = sum((g * direction).sum() for g, direction in zip(gradients, directions, strict=True))
    difference = (loss_after(1e-7) - loss_after(-2e-7)).item()
    assert slope.item() == pytest.approx(difference / 2e-7, rel=1e-4)


@pytest.mark.parametrize("subsampling", [1, 3])
@pytest.mark.parametrize("name", NETWORKS)
def test_a_stream_gives_the_same_however_it_is_cut(load, name, subsampling):
    network, rng = load(name, subsampling), np.random.default_rng(1)
    runner, options = (
        Runner(stored(network)),
        ChunkOptions(extra_left_context=4, extra_right_context=9),
    )
    for length, sizes in ((1, []), (8, [1] * 7), (100, [1] * 12), (100, rng.integers(0, 15, 16))):
        features = FEATURES[:length]
        cut = options if name in IN_CHUNKS else replace(options, frames_per_chunk=length)
        ivectors = Ivectors(IVECTOR[None], length) if network.ivector_dim else None
        expected = decoded(network, features, ivectors, **vars(cut))
        stream = Nnet3Stream(runner, options)
        close(streamed(stream, features, sizes, ivector_of(network)), expected)


@pytest.mark.parametrize("name", ["tdnnf", "two lstms", "deviations", "composed gru"])
def test_a_stream_computes_nothing_twice_and_settles_into_its_plans(load, monkeypatch, name):
    network, rows, plain_compiled = load(name), [], folding._Affine.compiled

    def counting(affine, *arguments):
        node, _ = plain_compiled(affine, *arguments)

        def counted(x):
            rows.append(len(x))
            return np.zeros((len(x), node.dim), np.float32)

        return replace(node, inputs=(Descriptor("Append", node.inputs),)), _core.PythonLayer(
            counted, node.dim
        )

    monkeypatch.setattr(folding._Affine, "compiled", counting)
    monkeypatch.setattr(Runner, "padded", lambda _, count: count)
    runner, features, totals = Runner(stored(network)), np.tile(FEATURES, (2, 1)), []
    for sizes in ([], [10] * 25):
        streamed(Nnet3Stream(runner, ChunkOptions()), features, sizes, ivector_of(network))
        totals.append(sum(rows))
        rows.clear()
    assert totals[0] == totals[1] > 0
    assert len(runner.plans) < 18


def random_network(rng):
    """Layers of two values that read earlier layers in any way, and sometimes their own past."""

    def source(names):
        name, n = rng.choice(names[-2:]), rng.integers(-4, 5)
        plain, rounded = f"Offset({name}, {n})", f"Offset(Round({name}, {rng.integers(2, 4)}), {n})"
        return rng.choice([plain, rounded, f"IfDefined({plain})", f"Switch({name}, {plain})"])

    lines, names = "input-node name=input dim=6\n" + affine("a", "input", 6, 2), ["a"]
    for name in "bcd":
        last = past(name, rng.integers(-5, 0)) if rng.random() < 0.5 else source(names)
        anchor = f"Offset({names[-1]}, {rng.integers(-3, 4)})"
        lines += gate(name, "Tanh", f"Append({anchor}, {source(names)}, {last})", 6, 2)
        names.append(name)
    return Reference(f"{lines}output-node name=output input=d", dict.fromkeys(names, 2))


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_ROUNDS", "150")) // 6))
def test_random_networks_whole_and_streamed(tmp_path, seed):
    rng = np.random.default_rng(seed)
    reference, step = random_network(rng), int(rng.integers(1, 4))
    (tmp_path / "a.raw").write_text(reference.text)
    network = Nnet3.load(tmp_path / "a.raw", subsampling=step)
    (left, right), features = network.context, FEATURES[: rng.integers(1, 80)]
    times = range(0, len(features), step)
    expected = reference.output(features, times, (-left, times[-1] + right))
    close(run(network, features), expected)
    stream = Nnet3Stream(Runner(stored(network)), ChunkOptions())
    close(streamed(stream, features, rng.integers(0, 16, size=16), None), expected)


def test_a_stream_answers_as_soon_as_it_can_and_takes_the_latest_ivector(load):
    network = load("tdnnf")
    assert network.context == (5, 5)
    stream = Nnet3Stream(Runner(stored(network)), ChunkOptions())
    counts = [len(stream.accept(FEATURES[t : t + 1], -IVECTOR)) for t in range(12)]
    assert counts == [0] * 5 + [1, 0, 0] * 2 + [1]
    later, expected = stream.accept(FEATURES[12:40], IVECTOR), whole(network, FEATURES[:40])
    close(later[3:], expected[6:12])
    assert abs(later[0] - expected[3]).max() > 0.01
    close(stream.finish(), expected[12:])


@pytest.mark.parametrize("name", ["tdnnf", "residual", "two lstms"])
def test_another_device_runs_the_module_as_it_is(load, name):
    network = load(name)  # "meta" has shapes and no values, and refuses the CPU's tensors.
    stream = Nnet3Stream(Runner(stored(network), "meta"), ChunkOptions())
    scores = streamed(stream, FEATURES[:20], [1, 14], ivector_of(network))
    assert (scores.device.type, *scores.shape) == ("meta", 7, network.num_pdfs)


@pytest.mark.parametrize("name", ["tdnnf", "residual", "two lstms"])
def test_torch_streams_what_the_core_does(load, name):
    network = load(name)
    on_torch = Runner(stored(network), "cpu:0")
    assert isinstance(on_torch.backend, TorchBackend)
    ours, torchs = (
        streamed(Nnet3Stream(runner, ChunkOptions()), FEATURES, [1, 14], ivector_of(network))
        for runner in (Runner(stored(network)), on_torch)
    )
    close(ours, torchs)


def test_what_a_stream_refuses(load):
    runner = Runner(stored(load("tdnnf")))
    stream = Nnet3Stream(runner, ChunkOptions())
    for features, ivector, message in (
        (FEATURES, None, "takes i-vectors of dimension 2"),
        (FEATURES, np.zeros(3), "dimension 3"),
        (FEATURES, IVECTOR * np.nan, "NaN"),
        (FEATURES * np.nan, IVECTOR, "NaN"),
        (FEATURES[:, :4], IVECTOR, r"\[frames, 6\]"),
    ):
        with pytest.raises(KjuicerError, match=message):
            stream.accept(features, ivector)
    assert stream.finish().shape == (0, 9)
    with pytest.raises(KjuicerError, match="finished"):
        stream.accept(FEATURES, IVECTOR)


def test_streams_in_threads_share_a_model(tiny_system):
    model = load_model(tiny_system / "exp/chain/final.mdl")
    utterances = np.random.default_rng(0).normal(size=(8, 150, 40)).astype(np.float32)
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda x: streamed(model.stream(), x, [20] * 7, None), utterances)
    close(list(results), run(Nnet3.load(tiny_system / "exp/chain/final.mdl"), utterances))
