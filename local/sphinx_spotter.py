"""pocketsphinx's keyphrase search, as a peer of kjuicer's. Its acoustic model is its own."""

import math
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pocketsphinx import Decoder

from kjuicer import Hit

_THRESHOLD = 1e-30  # Its default.
# It shifts its scores, to the base 1.0001, by 10 bits, and takes 1500 off those that it reports.
_SHIFT, _OFFSET = 1024, 1500 * math.log(1.0001)


class SphinxSpotter:
    """For single words and 16 kHz. A confidence of 0.5 is pocketsphinx's default threshold."""

    def __init__(self, keywords: Mapping[str, Iterable[Sequence[str]]]) -> None:
        """Takes each keyword's pronunciations. It uses only a word's first, so each gets a word."""
        forms = [(word, phones) for word in keywords for phones in keywords[word]]
        self._keyword_of = {f"w{n}": word for n, (word, _) in enumerate(forms)}
        with tempfile.TemporaryDirectory() as folder:
            words, phrases = Path(folder, "dict"), Path(folder, "keyphrases")
            words.write_text("".join(f"w{n} {' '.join(p)}\n" for n, (_, p) in enumerate(forms)))
            phrases.write_text("".join(f"{name}\n" for name in self._keyword_of))
            self._decoder = Decoder(
                dict=str(words),
                kws=str(phrases),
                kws_threshold=_THRESHOLD,
                lm=None,
                loglevel="ERROR",
            )

    def spot(self, samples: NDArray) -> list[Hit]:
        audio = np.clip(samples * 32768, -32768, 32767).astype(np.int16)
        self._decoder.start_utt()
        self._decoder.process_raw(audio.tobytes(), full_utt=True)
        self._decoder.end_utt()
        hits: list[Hit] = []
        for found in sorted(self._decoder.seg() or (), key=lambda found: -found.prob):
            margin = max(0, (math.log(found.prob) + _OFFSET) * _SHIFT - math.log(_THRESHOLD))
            keyword, confidence = self._keyword_of[found.word.strip()], 1 / (1 + 1.03**-margin)
            hit = Hit(keyword, found.start_frame / 100, (found.end_frame + 1) / 100, confidence)
            if not any(
                h.keyword == keyword and h.start < hit.end and hit.start < h.end for h in hits
            ):
                hits.append(hit)
        return sorted(hits, key=lambda hit: hit.start)
