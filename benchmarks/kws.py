"""Keyword spotting on one core: speed against pocketsphinx, cost by list size, memory of a stream.

Times are of the CPU, from samples to hits: features, scoring and search.
"""

import os
import random
import resource
import sys
from pathlib import Path

from common import cpu_time, parser

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "local"))

import numpy as np
from sphinx_spotter import SphinxSpotter

from kjuicer.data.corpus import Corpus
from kjuicer.methods.kws.keywords import Lexicon
from kjuicer.methods.kws.spotter import KeywordSpotter

ROOT = Path(__file__).resolve().parents[1]
RATE = 16000
SIZES = (60, 250, 500, 1000)
CHUNK = RATE // 10


def spot_each(spotter, clips):
    return sum(len(spotter.spot(clip, RATE)) for clip in clips)


def stream(spotter, samples):
    return sum(
        len(spotter.feed(samples[i : i + CHUNK], RATE)) for i in range(0, len(samples), CHUNK)
    )


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def memory(spotter, samples, minutes):
    """This runs first, so that the peak is the stream's own."""
    heard, shown, seconds = 0, 0, 0.0
    while heard < minutes * 60 * RATE:
        part = np.take(samples, np.arange(heard, heard + 10 * RATE), mode="wrap")
        seconds += cpu_time(stream, spotter, part)[0]
        heard += len(part)
        if heard >= (shown + 1) * minutes * 10 * RATE:
            shown += 1
            print(f"stream, {heard / RATE / 60:4.1f} min: peak memory {peak_megabytes():.1f} MB")
    spotter.finish()
    print(f"stream, in chunks of 0.1 s: {seconds * RATE / heard:.4f} of real time")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--model", type=Path, help="by default, Kaldi's triphones")
    arguments.add_argument("--minutes", type=float, default=60, help="of the stream; 0 for none")
    arguments.set_defaults(utterances=50)
    options = arguments.parse_args()
    shared = options.shared.resolve()
    system, corpus_dir = shared / "kaldi/speechocean762", shared / "corpora/speechocean762"
    model, lexicon = (
        (options.model or system / "exp/tri1").resolve(),
        corpus_dir / "dict/lexicon.txt",
    )
    os.chdir(corpus_dir)
    corpus, words = Corpus("dev"), Lexicon(lexicon)
    names = list(corpus.segments)[:: max(1, len(corpus.segments) // options.utterances)]
    clips = [corpus.audio(name).samples for name in names]
    said = {word for text in Corpus("train").text.values() for word in text}
    pool = sorted(word for word in said if min(map(len, words.pronounce(word)), default=0) >= 4)
    pool, seconds = random.Random(0).sample(pool, SIZES[-1]), sum(map(len, clips)) / RATE
    os.chdir(ROOT / "recipes/speechocean762")  # For conf/mfcc.conf.
    print(f"{model}, on {seconds:.0f} s of speech")

    if options.minutes:
        spotter = KeywordSpotter(model, pool[: SIZES[0]], lexicon)
        memory(spotter, np.concatenate(clips), options.minutes)
    times = {}
    for size in SIZES:
        loading, spotter = cpu_time(KeywordSpotter, model, pool[:size], lexicon)
        times[size] = cpu_time(spot_each, spotter, clips)[0]
        print(
            f"{size:4d} keywords: {times[size] / seconds:.4f} of real time, "
            f"{times[size] / times[SIZES[0]]:.2f} times that of {SIZES[0]}; {loading:.1f} s to load"
        )
    peer = SphinxSpotter({word: words.pronounce(word) for word in pool[: SIZES[0]]})
    theirs = sum(cpu_time(peer.spot, clip)[0] for clip in clips)
    print(
        f"pocketsphinx, {SIZES[0]} keywords: {theirs / seconds:.4f} of real time, "
        f"{theirs / times[SIZES[0]]:.1f} times kjuicer's"
    )


if __name__ == "__main__":
    main()
