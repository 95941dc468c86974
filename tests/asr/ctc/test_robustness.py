"""What a service does to a `CtcDecoder`: pickling, new files, padding and Ctrl-C."""

import pickle
import shutil
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from kjuicer import CtcDecoder
from kjuicer.workers import Workers
from tests.asr.ctc.examples import LETTERS, Bigram, saying


def test_a_pickle_opens_the_same_decoder_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Bigram(["AB", "A"]).write(tmp_path / "lm.arpa")
    decoders = [
        CtcDecoder(iter(LETTERS[1:]), lm="lm.arpa", word_bonus=2),
        CtcDecoder(LETTERS, grammar=iter(["ab a", "b"])),
    ]
    stored = pickle.dumps(decoders)
    monkeypatch.chdir("/")
    scores = np.asarray(saying("AB|A"))
    for decoder, twin, own in zip(
        decoders, pickle.loads(stored), (np.roll(scores, -1, 1), scores), strict=True
    ):
        assert twin.decode(own).alternatives(2) == decoder.decode(own).alternatives(2)


def test_a_compiled_lm_may_be_overwritten_while_it_is_open(tmp_path, cli):
    for name, words in (("lm", [a + b for a in "ABCDEFG" for b in "ABCDEFG"]), ("new", ["A"])):
        cli("compile-lm", Bigram(words).write(tmp_path / "lm.arpa"), tmp_path / name)
    decoder = CtcDecoder(LETTERS, lm=tmp_path / "lm")
    before = decoder.decode(saying("AB|GG")).alternatives(1)
    shutil.copyfile(tmp_path / "new", tmp_path / "lm")
    assert decoder.decode(saying("AB|GG")).alternatives(1) == before


def test_padding_with_zeros_adds_no_paths():
    decoder, speech = CtcDecoder(LETTERS), np.asarray(saying("AB|A"))
    plain = decoder.decode(speech)
    padded = decoder.decode(np.concatenate([speech, np.zeros((1500, len(LETTERS)))]))
    assert padded.text == plain.text and len(padded.lattice.arcs) == len(plain.lattice.arcs)


def test_a_worker_in_the_core_stops_when_its_caller_does():
    decoder, started = CtcDecoder(LETTERS), threading.Event()
    scores = np.tile(saying("AB|A|"), (2000, 1))

    def endless():
        started.set()
        for _ in range(10_000):
            decoder.decode_text(scores)

    with pytest.raises(KeyboardInterrupt), Workers(1, wait=True) as workers:
        future = workers.submit(endless)
        started.wait()
        raise KeyboardInterrupt
    assert isinstance(future.exception(), CancelledError)
