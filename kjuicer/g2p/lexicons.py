"""The model of spelling that goes with a lexicon. It is trained once, and kept in the cache."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kjuicer.g2p.model import Pronouncer, train_g2p
from kjuicer.io.cache import Arrays, cached_arrays
from kjuicer.lm.backoff import lm_arrays, lm_of_arrays
from kjuicer.log import logger

SpelledEntries = Sequence[tuple[str, Sequence[str]]]

MOST_GUESSES = 3  # Pronunciations of a word.
_CACHE_VERSION = 1
_SMALLEST_CACHED = 1 << 15  # Bytes of a lexicon. A smaller one is learned at once.
_MOST_ENTRIES = 150_000  # More add little but time.
_SHOWN = 10


def pronouncer_for(files: Sequence[Path], entries: Callable[[], SpelledEntries]) -> Pronouncer:
    """`entries` gives the words and phones of the lexicon, which depends only on the `files`."""

    def train() -> Arrays:
        own = entries()
        model = train_g2p(own[:: len(own) // _MOST_ENTRIES + 1])
        text = "\n".join(model.spellings or ()).encode(errors="surrogateescape")
        return lm_arrays(model) | {"spellings": np.frombuffer(text, np.uint8)}

    arrays = cached_arrays("g2p", _CACHE_VERSION, files, train, _SMALLEST_CACHED)
    spellings = arrays["spellings"].tobytes().decode(errors="surrogateescape").split("\n")
    return Pronouncer(replace(lm_of_arrays(arrays, str(files[0])), spellings=spellings))


def report_guesses(guesses: Mapping[str, Sequence[Sequence[str]]]) -> None:
    if guesses:
        shown = [f"{word} ({' '.join(ways[0])})" for word, ways in list(guesses.items())[:_SHOWN]]
        more = f" and {len(guesses) - _SHOWN} more" if len(guesses) > _SHOWN else ""
        logger.warning("pronounced from their spelling: %s%s", ", ".join(shown), more)
