"""KenLM's binaries, against the ARPA file that KenLM built them from."""

import contextlib
import struct

import kaldiio
import numpy as np
import pytest

import kjuicer
from kjuicer import KjuicerError
from kjuicer.lm.files import load_lm
from kjuicer.lm.kenlm import KenLm

ARPA = "lm/speechocean762-train.3g.arpa.gz"
# Eight bits of quantization move a sentence's cost by about a hundredth of it.
TOLERANCES = {"probing": 1e-5, "trie": 1e-5, "trie-quantized": 0.02}


@pytest.fixture(scope="module")
def scores(shared):
    return [rows for _, rows in kaldiio.load_ark(str(shared / "ctc/speechocean762.ark"))][:30]


@pytest.fixture(scope="module")
def results(shared, scores):
    return kjuicer.CtcDecoder(shared / "ctc/vocab.json", shared / ARPA).decode_batch(scores)


@pytest.mark.parametrize("form", ["probing", "trie"])
def test_the_search_finds_the_same(form, shared, scores):
    wide = {"beam": 16, "max_active": 400, "lattice_beam": 0}
    arpa, binary = (
        kjuicer.CtcDecoder(shared / "ctc/vocab.json", shared / lm, **wide).decode_batch(scores[:12])
        for lm in (ARPA, f"lm/kenlm/{form}.bin")
    )
    for ours, theirs in zip(arpa, binary, strict=True):
        assert ours.text == theirs.text
        assert ours.alternatives(1)[0].cost == pytest.approx(
            theirs.alternatives(1)[0].cost, abs=1e-3
        )


@pytest.mark.parametrize("form", TOLERANCES)
def test_rescoring_changes_no_cost(form, shared, results):
    rescorer = kjuicer.Rescorer(None, shared / ARPA, shared / f"lm/kenlm/{form}.bin")
    for result in results:
        before, after = (
            {tuple(path.words): path.graph_cost for path in lattice.nbest(50, lm_scale=0)}
            for lattice in (result.lattice, rescorer.rescore(result.lattice))
        )
        common = before.keys() & after.keys()
        expected = pytest.approx([before[x] for x in common], rel=TOLERANCES[form], abs=1e-3)
        assert common and [after[x] for x in common] == expected


@pytest.mark.parametrize("form", ["trie", "trie-quantized"])
def test_a_trie_is_listed(form, shared):
    models = load_lm(shared / ARPA), load_lm(shared / f"lm/kenlm/{form}.bin")
    assert sorted(models[0].spellings) == sorted(models[1].spellings)
    assert models[0].num_arcs == models[1].num_arcs
    for line in (shared / "corpora/speechocean762/train/text").read_text().splitlines()[::50]:
        ours, theirs = (
            lm.sentence_cost(map(lm.spellings.index, line.split()[1:])) for lm in models
        )
        assert theirs == pytest.approx(ours, rel=TOLERANCES[form])


def test_what_cannot_be_read_is_explained(shared):
    with pytest.raises(KjuicerError, match=r"probing\.bin: .* only hashes.*build_binary trie"):
        load_lm(shared / "lm/kenlm/probing.bin")
    data = (shared / "lm/kenlm/trie.bin").read_bytes()
    for changed, message in [
        (data[:100] + b"\0" + data[101:], "without its words"),
        (data.replace(b"version 5", b"version 4"), "not of format version 5"),
        (data[:-2000], "truncated"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            KenLm(changed, "lm")


@pytest.mark.parametrize("form", TOLERANCES)
def test_damage_does_no_harm(form, shared, scores, tmp_path):
    sound, rng = (shared / f"lm/kenlm/{form}.bin").read_bytes(), np.random.default_rng(0)
    file, opened = tmp_path / "lm.bin", 0
    for offset in range(88, 136):
        for value in (0, 1, 4, 255):
            with contextlib.suppress(KjuicerError):
                KenLm(sound[:offset] + struct.pack("B", value) + sound[offset + 1 :], "lm")
    for number in range(24):
        data = np.frombuffer(sound, np.uint8).copy()
        first, size = rng.integers(136, len(data) - 15000), 10 ** (number % 5)
        data[first : first + size] = rng.integers(256, size=size) if number % 3 else 255
        file.write_bytes(data.tobytes())
        with contextlib.suppress(KjuicerError):
            load_lm(file)
        with contextlib.suppress(KjuicerError):
            result = kjuicer.CtcDecoder(shared / "ctc/vocab.json", file).decode(scores[number])
            assert np.isfinite(result.alternatives(1)[0].cost)
            opened += 1
    assert opened > 12
