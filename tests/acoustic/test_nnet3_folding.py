"""The core's affine layer, and what is folded into it. Other tests check the folded outputs."""

import numpy as np
import pytest

from kjuicer import _core
from kjuicer.acoustic.nnet3.folding import fold
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.errors import KjuicerError
from tests.acoustic.nnet3_networks import NETWORKS, affine, then
from tests.acoustic.nnet3_reference import Reference
from tests.acoustic.test_nnet3 import decoded


def test_the_cores_layer_at_every_size_and_layout(simd):
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.normal(size=shape).astype(np.float32)

    for rows in [*range(1, 27), 99, 150, 161]:
        batch, outputs, width = rng.integers(1, [3, 100, 20]) if rows < 100 else (2, rows, 70)
        weights, bias, floor = normal(outputs, 2 * width + 1), normal(outputs), normal(outputs)
        parts = [
            normal(batch, 3 * rows, width + 2)[:, ::-3, 2:],
            normal(batch, width, rows).swapaxes(1, 2),
            np.broadcast_to(normal(1), (batch, rows, 1)),
        ]
        bypass, scale = normal(batch, rows, outputs), rows % 2 * 0.5
        layer = _core.PackedAffine(weights, bias, floor, scale)
        parts += [bypass] if scale else []
        expected = np.maximum(np.concatenate(parts[:3], axis=-1) @ weights.T + bias, floor)
        np.testing.assert_allclose(layer(*parts), expected + scale * bypass, atol=1e-4)
        assert (layer(*(part[:, -1:] for part in parts)) == layer(*parts)[:, -1:]).all()


def test_the_cores_layer_refuses_inputs_of_other_sizes():
    def ones(*shape):
        return np.ones(shape, np.float32)

    layer = _core.PackedAffine(ones(2, 3), ones(2), ones(2), 1.0)
    for shapes in ([], [(1, 4, 3)], [(1, 4, 3), (1, 4, 3)], [(1, 4, 3), (1, 5, 2)]):
        with pytest.raises(KjuicerError, match="input"):
            layer(*(ones(*shape) for shape in shapes))
    with pytest.raises(KjuicerError, match="do not fit"):
        _core.PackedAffine(ones(2, 3), ones(2), ones(1), 0.0)


def folded_names(tmp_path, reference):
    (tmp_path / "a.raw").write_text(reference.text)
    network = Nnet3.load(tmp_path / "a.raw")
    graph, _ = fold(network.graph, network.components)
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
