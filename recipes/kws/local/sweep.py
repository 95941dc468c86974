"""Searches at each of the paper's trade-offs.

Usage: sweep.py KEYWORDS LEXICON GARBAGE MODEL DATA OUT

OUT_aN is what kjuicer spot --trade-off N --threshold 0 writes, less the lattices. Each utterance is
scored once.
"""

import sys
from pathlib import Path

import numpy as np

from kjuicer.asr.kinds import open_system
from kjuicer.data.corpus import Corpus
from kjuicer.methods.kws.files import write_hits
from kjuicer.methods.kws.keywords import keyword_lines
from kjuicer.methods.kws.spotter import KeywordSpotter

TRADE_OFFS = (0, 1, 2, 3, 5, 10)


def main(keywords: str, lexicon: str, garbage: str, model: str, data: str, out: str) -> None:
    corpus, words = Corpus(data), [line.text for line in keyword_lines(keywords)]
    source = open_system(model).scores(corpus)
    spotters = {
        a: KeywordSpotter(model, words, lexicon, garbage=garbage, trade_off=a, threshold=0)
        for a in TRADE_OFFS
    }
    hits, durations = {a: {} for a in TRADE_OFFS}, {}
    for utterance in corpus.utterances:
        scores = np.concatenate(list(source.scores(utterance)))
        durations[utterance] = len(scores) * source.frame_shift
        for a, spotter in spotters.items():
            hits[a][utterance] = spotter.spot_scores(scores)
    for a in TRADE_OFFS:
        write_hits(Path(f"{out}_a{a}"), words, hits[a], durations, corpus.segments)


if __name__ == "__main__":
    main(*sys.argv[1:])
