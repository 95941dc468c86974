"""Hybrid decoding as Juicer does it: from phone posteriors, their priors, a lexicon and an LM."""

import shutil
from pathlib import Path

import kaldiio
import numpy as np
import pytest

from kjuicer.hmm.transitions import TransitionModel
from tests.interop.juicer.lna_files import lna_bytes
from tests.steps.decoding import best_wer, lattices
from tests.steps.posteriors import AT_FULL_WEIGHT, phone_posteriors, state_posteriors

ONE_POINT = "--stats=false --min-lmwt=12 --max-lmwt=12 --word-ins-penalty=0"


@pytest.fixture(scope="module")
def by_phone(tiny_system, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(
            tiny := shutil.copytree(tiny_system, tmp_path_factory.mktemp("posteriors") / "copy")
        )
        return phone_posteriors(tiny, *state_posteriors(tiny))


@pytest.fixture
def posteriors(by_phone, tiny_system, cli, tmp_path, monkeypatch):
    """The working directory has a graph, and none of the tiny's models."""
    monkeypatch.chdir(tmp_path)
    phones, priors, posteriors = by_phone
    Path("phones").write_text("\n".join(phones))
    Path("priors").write_text("\n".join(map(str, priors)))
    Path("data").mkdir()
    shutil.copyfile(tiny_system / "data/test/text", "data/text")
    cli(
        "lexgen",
        "--phone-list=phones",
        tiny_system / "data/local/dict/lexicon.txt",
        "lang",
        "L.fsm",
    )
    cli("gramgen", "lang", tiny_system / "data/train.1g.arpa", "G.fsm")
    cli("cdgen", "--phone-list=phones", "--states-per-phone=4", "lang", "hybrid", "C.fsm")
    parts = ("--grammar=G.fsm", "--lexicon=L.fsm", "--context=C.fsm")
    cli("build-wfst", *parts, "lang", "hybrid", "graph")
    return posteriors


def decode(cli, source, *flags, status=0):
    flags = (
        *AT_FULL_WEIGHT,
        "--lattice-beam=1",
        "--priors=priors",
        f"--scoring-opts={ONE_POINT}",
        *flags,
    )
    return cli("decode", "--posteriors", source, *flags, "graph", "data", "hybrid/d", status=status)


def test_lna_gives_the_wer_of_an_archive(posteriors, cli):
    kaldiio.save_ark("post.ark", {key: x.astype(np.float32) for key, x in posteriors.items()})
    decode(cli, "post.ark")
    wer = best_wer("hybrid/d")
    assert wer < 40
    Path("lna").mkdir()
    for key, logs in posteriors.items():
        Path(f"lna/{key}.lna").write_bytes(lna_bytes([logs], 8))
    Path("all.lna").write_bytes(lna_bytes(posteriors.values(), 16, ">"))
    for source in ("lna8:lna", "lna16:all.lna"):
        decode(cli, source)
        assert len(lattices("hybrid/d")) == 12
        assert best_wer("hybrid/d") == pytest.approx(wer, abs=2)
    model = TransitionModel.load("hybrid/final.mdl")
    alignments = (lattice.best_path(1 / 12).alignment for _, lattice in lattices("hybrid/d"))
    assert min(size for ids in alignments for _, _, size in model.split_to_phones(ids)) == 4


def test_the_files_can_name_the_utterances(posteriors, cli):
    Path("data/text").unlink()
    keys = list(posteriors)[:2]
    Path("two.lna").write_bytes(lna_bytes([posteriors[key] for key in keys], 8))
    assert "names no utterances" in decode(cli, "lna8:two.lna", status=1).err
    Path("two.scp").write_text("z two.lna\na two.lna\n")
    decode(cli, "lna8:two.scp", "--nj=2")
    frames = {key: lattice.num_frames for key, lattice in lattices("hybrid/d")}
    assert frames == {"z": len(posteriors[keys[0]]), "a": len(posteriors[keys[1]])}


def test_what_does_not_fit_is_named(posteriors, cli):
    first = next(iter(posteriors.values()))
    Path("a.lna").write_bytes(lna_bytes([first], 8))
    assert "1 sentences for 12 utterances" in decode(cli, "lna8:a.lna", status=1).err
    Path("a.lna").write_bytes(lna_bytes([first[:, :-1]], 8))
    error = decode(cli, "lna8:a.lna", status=1).err
    assert "a.lna: frame " in error
    assert f"does not fit {first.shape[1]} classes" in error
    assert "or --posteriors" in cli("decode", "graph", "data", "hybrid/d", status=1).err
    Path("priors").write_text("0.5\n0.5\n")
    assert "priors: it has 2 priors" in decode(cli, "lna8:a.lna", status=1).err
    Path("priors").write_text("0.5\nSIL\n")
    assert "priors:2: expected a number" in decode(cli, "lna8:a.lna", status=1).err
