"""Runs one CTC decoder for ctc.py, in a process of its own.

pyctcdecode needs another environment, so this file imports only NumPy at first. It reads requests
from its input, one JSON object a line, and answers each with the texts and the CPU time.
"""

import functools
import itertools
import json
import sys
import time

import numpy as np


class Kjuicer:
    def __init__(self, tokens, lm):
        import kjuicer

        self._decoder = kjuicer.CtcDecoder(tokens, lm)

    def prepared(self, **options):
        """The time includes the lattice, the word times and the confidences."""
        return lambda scores: self._decoder.decode(scores, **options).text


class KjuicerText(Kjuicer):
    def prepared(self, **options):
        """The text alone, as the peers give it."""
        return lambda scores: self._decoder.decode_text(scores, **options)


class Pyctcdecode:
    def __init__(self, tokens, lm):
        from pyctcdecode import build_ctcdecoder

        self._decoder = build_ctcdecoder(labels(tokens), lm)

    def prepared(self, alpha=0.5, beta=1.5, **beams):
        self._decoder.reset_params(alpha=alpha, beta=beta)
        return lambda scores: self._decoder.decode(scores, **beams)


class CtcBeamDecoder:
    """Other weights need another decoder, whose making is not timed."""

    def __init__(self, tokens, lm):
        from ctc_beam_decoder import build_ctcdecoder

        self._with_weights = functools.lru_cache(1)(
            lambda alpha, beta: build_ctcdecoder(labels(tokens), lm, alpha=alpha, beta=beta)
        )

    def prepared(self, alpha=0.5, beta=1.5, **beams):
        decoder = self._with_weights(alpha, beta)
        return lambda scores: decoder.decode(scores, **beams)


class Flashlight:
    """Its lexicon decoder, with the LM's words spelled as torchaudio does it."""

    def __init__(self, tokens, lm):
        from flashlight.lib.text import decoder, dictionary
        from flashlight.lib.text.decoder.kenlm import KenLM

        column = {token: number for number, token in enumerate(tokens)}
        self._words = [word for word in unigrams(lm) if column.keys() >= set(word)] + ["<unk>"]
        self._library, self._blank, self._space = decoder, column["<pad>"], column["|"]
        self._lm = KenLM(lm, dictionary.Dictionary(self._words))
        self._trie, start = decoder.Trie(len(tokens), self._space), self._lm.start(False)
        for number, word in enumerate(self._words[:-1]):
            spelling = [*map(column.get, word), self._space]
            self._trie.insert(spelling, number, self._lm.score(start, number)[1])
        self._trie.smear(decoder.SmearingMode.MAX)

    def prepared(self, lm_weight=2.0, word_score=0.0, beam_size=50, tokens=32, threshold=25.0):
        library = self._library
        options = library.LexiconDecoderOptions(
            beam_size=beam_size,
            beam_size_token=tokens,
            beam_threshold=threshold,
            lm_weight=lm_weight,
            word_score=word_score,
            unk_score=-np.inf,
            sil_score=0.0,
            log_add=False,
            criterion_type=library.CriterionType.CTC,
        )
        specials = self._space, self._blank, len(self._words) - 1
        decoder = library.LexiconDecoder(options, self._trie, self._lm, *specials, [], False)

        def decode(scores):
            best = decoder.decode(scores.ctypes.data, *scores.shape)[0]
            return " ".join(self._words[word] for word in best.words if word >= 0)

        return decode


DECODERS = {
    "kjuicer": Kjuicer,
    "kjuicer, text only": KjuicerText,
    "kjuicer, tuned": KjuicerText,
    "pyctcdecode": Pyctcdecode,
    "ctc-beam-decoder": CtcBeamDecoder,
    "flashlight": Flashlight,
}


def labels(tokens):
    return [{"<pad>": "", "|": " "}.get(token, token) for token in tokens]


def unigrams(arpa):
    with open(arpa, encoding="utf-8") as lines:
        rest = itertools.dropwhile(lambda line: not line.startswith("\\1-grams"), lines)
        section = itertools.takewhile(lambda line: not line.startswith("\\2-grams"), rest)
        return [fields[1] for line in section if len(fields := line.split()) > 1]


def main():
    name, tokens, lm, archive = sys.argv[1:]
    scores = dict(np.load(archive))
    started = time.process_time()
    decoder = DECODERS[name](json.loads(tokens), lm)
    decoder.prepared()(min(scores.values(), key=len))
    print(json.dumps({"seconds": time.process_time() - started}), flush=True)
    for line in sys.stdin:
        request = json.loads(line)
        decode, started = decoder.prepared(**request["options"]), time.process_time()
        texts = [decode(scores[utterance]) for utterance in request["utterances"]]
        print(json.dumps({"seconds": time.process_time() - started, "texts": texts}), flush=True)


if __name__ == "__main__":
    main()
