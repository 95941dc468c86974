"""A language_model folder, as pyctcdecode and Hugging Face's Wav2Vec2ProcessorWithLM save it."""

import json
import os
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source, open_input

LM_FOLDER, LM_SETTINGS = "language_model", "attrs.json"
# In order of preference. A binary opens sooner.
_PATTERNS = ("*.kjlm", "*.bin", "*.binary", "*.klm", "*.trie", "*.arpa", "*.arpa.gz")
_OUR_NAMES = {"alpha": "lm_weight", "beta": "word_bonus"}


def lm_file(lm: Source) -> Source:
    """The LM in such a folder. Any other name as it is."""
    if not os.path.isdir(lm):
        return lm
    found = next(filter(None, (sorted(Path(lm).glob(pattern)) for pattern in _PATTERNS)), [])
    if len(found) != 1:
        raise KjuicerError(f"{lm} holds {len(found)} LMs; name the file of one")
    return found[0]


def lm_weights(lm: Source | None) -> dict[str, float]:
    """The options that such a folder was tuned to. None for a file."""
    if lm is None or not (path := Path(lm, LM_SETTINGS)).is_file():
        return {}
    with open_input(path) as stream:
        try:
            given = dict(json.loads(stream.read()))
            return {ours: float(given[name]) for name, ours in _OUR_NAMES.items() if name in given}
        except (ValueError, TypeError, RecursionError):
            raise KjuicerError(f"{path}: expected JSON with numbers as alpha and beta") from None
