"""The core's affine layer, and what is folded into it. Other tests check the folded outputs."""

import numpy as np
import pytest
import torch

from kjuicer import _core
from kjuicer.acoustic.affine import plain_affine
from kjuicer.acoustic.nnet3.backends import cpu_precision
from kjuicer.acoustic.nnet3.folding import fold
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.stored import StoredNetwork
from kjuicer.errors import KjuicerError
from tests.acoustic.nnet3_networks import NETWORKS, affine, then
from tests.acoustic.nnet3_reference import Reference
from tests.acoustic.test_nnet3 import decoded

FLOAT32 = _core.Precision.float32


def rounded(matrix, precision, reach=127):
    if precision == "int8":
        unit = abs(matrix).max(axis=1, keepdims=True) / reach
        return np.rint(matrix / unit) * unit
    return torch.tensor(matrix).to(getattr(torch, precision)).float().numpy()


@pytest.mark.parametrize("precision", ["float32", "bfloat16", "int8"])
def test_the_cores_layer_at_every_size(simd, precision):
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.normal(size=shape).astype(np.float32)

    for rows in [*range(1, 27), 99, 150, 161]:
        outputs, width = rng.integers(1, [100, 20]) if rows < 100 else (rows, 70)
        weights = normal(outputs, 2 * width + 1)
        bias, floor = normal(2, outputs)
        parts = [normal(rows, width), normal(rows, width), normal(rows, 1)]
        product = rounded(np.hstack(parts), precision) @ rounded(weights, precision, 64).T
        bypass = normal(rows, outputs)
        scale = rows % 2 * 0.5
        layer = _core.PackedAffine(weights, bias, floor, scale, _core.Precision[precision])
        parts += [bypass] if scale else []
        errors = abs(layer(parts) - np.maximum(product + bias, floor) - scale * bypass)
        # A value just between two whole numbers may go to either, which spoils a row or a column.
        assert np.quantile(errors, 0.95 if precision == "int8" else 1) < 1e-4
        assert errors.max() < 0.3
        assert (layer([part[-1:] for part in parts]) == layer(parts)[-1:]).all()


def test_one_huge_input_of_a_large_layer_leaves_the_others_their_digits(simd):
    rng = np.random.default_rng(0)
    weights, inputs = rng.normal(size=(2, 256, 768)).astype(np.float32)
    weights[:, 5] = 0
    inputs[:, 5] = 300
    exact = inputs @ weights.T
    layer = plain_affine(weights, np.zeros(256, np.float32), _core.Precision.int8)
    unmixed = rounded(inputs, "int8") @ weights.T
    assert (layer(np.hsplit(inputs, 3)) - exact).std() < (unmixed - exact).std() / 3


def test_the_largest_whole_numbers_do_not_overflow(simd):
    weights = np.array([[1.0] * 999, [-1.0] * 999], np.float32)
    zeros = np.zeros(2, np.float32)
    layer = _core.PackedAffine(weights, zeros, zeros - np.inf, 0, _core.Precision.int8)
    np.testing.assert_allclose(layer([weights]), weights @ weights.T, rtol=1e-6)


def test_the_cores_layer_refuses_inputs_of_other_sizes():
    def ones(*shape):
        return np.ones(shape, np.float32)

    layer = _core.PackedAffine(ones(2, 3), ones(2), ones(2), 1.0, FLOAT32)
    for shapes in ([], [(4, 3)], [(4, 3), (4, 3)], [(4, 3), (5, 2)]):
        with pytest.raises(KjuicerError, match="input"):
            layer([ones(*shape) for shape in shapes])
    with pytest.raises(KjuicerError, match="do not fit"):
        _core.PackedAffine(ones(2, 3), ones(2), ones(1), 0.0, FLOAT32)


def test_a_program_refuses_rows_that_do_not_exist():
    program = _core.Program([0, 1], 4, 0, [])
    for view in (([(0, 2)], 0, 4), ([(2, 0)], 0, 4), ([(0, 0)], 1, 4)):
        with pytest.raises(KjuicerError, match="do not fit"):
            program.add_sum((1, 4), [(view, 1.0, [0], 0)])


def test_auto_takes_whole_numbers_where_there_are_vector_instructions_for_them(simd):
    is_plain = _core.simd() == _core.Simd.plain
    assert cpu_precision("auto").name == ("float32" if is_plain else "int8")
    assert cpu_precision("bfloat16").name == "bfloat16"


def folded_names(tmp_path, reference):
    (tmp_path / "a.raw").write_text(reference.text)
    network = Nnet3.load(tmp_path / "a.raw")
    stored = StoredNetwork.load(tmp_path / "a.raw")
    graph, _ = fold(stored.graph, stored.components, FLOAT32)
    return network, [name for name, node in graph.nodes.items() if node.component]


def test_a_factored_layer_is_two_calls_and_a_loop_holds_only_what_recurs(tmp_path):
    assert folded_names(tmp_path, NETWORKS["tdnnf"])[1][1:6] == ["t1", "t2.l", "t2", "t3.l", "t3"]
    assert folded_names(tmp_path, NETWORKS["two lstms"])[1][0] == "a.w lifted"


@pytest.mark.parametrize("seed", range(30))
def test_random_chains_of_what_can_be_folded(tmp_path, seed):
    rng, names, lines = np.random.default_rng(seed), ["input"], "input-node name=input dim=4\n"
    kinds = ["RectifiedLinear", "BatchNorm", "ScaleAndOffset", "Dropout", "NoOp", "NoOp"]
    for name in "abcdefghijkl":
        last, other = names[-1], rng.choice(names)
        sums = [f"Sum({last}, Scale({rng.choice([0, -2])}, {other}))", f"Sum({other}, {last})"]
        source = rng.choice([*[last] * 5, *sums, f"Offset({last}, 1)"])
        is_affine = rng.random() < 0.35
        lines += (
            affine(name, source, 4, 4) if is_affine else then(name, source, 4, rng.choice(kinds))
        )
        names.append(name)
    reference, features = (
        Reference(f"{lines}output-node name=output input=l", seed=seed),
        rng.random((5, 4)),
    )
    expected = reference.output(features, range(5), (-20, 20))
    network, _ = folded_names(tmp_path, reference)
    np.testing.assert_allclose(decoded(network, features), expected, atol=1e-4)
