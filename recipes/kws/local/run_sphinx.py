"""Searches a data set with pocketsphinx. Usage: run_sphinx.py KEYWORDS LEXICON DATA OUT"""

import sys
from pathlib import Path

from sphinx_spotter import SphinxSpotter

from kjuicer.data.corpus import Corpus
from kjuicer.methods.kws.files import write_hits
from kjuicer.methods.kws.keywords import Lexicon, keyword_lines


def main(keywords: Path, lexicon: Path, data: Path, out: Path) -> None:
    words, corpus = [line.text for line in keyword_lines(keywords)], Corpus(data)
    spotter, hits, durations = SphinxSpotter(words, Lexicon(lexicon)), {}, {}
    for utterance in corpus.utterances:
        audio = corpus.audio(utterance)
        hits[utterance] = spotter.spot(audio.samples)
        durations[utterance] = len(audio.samples) / audio.rate
    write_hits(out, words, hits, durations, corpus.segments)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
