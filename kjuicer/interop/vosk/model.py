"""Vosk's `Model`: a `Recognizer`, and where to look for its folder."""

import copy
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from kjuicer.asr.recognizer import Recognizer
from kjuicer.errors import KjuicerError
from kjuicer.interop.vosk.grammar import parse_grammar, phrase_lm
from kjuicer.log import logger
from kjuicer.search.graph import DecodingGraph, language_of, symbols_of, with_language


class Model:
    """A model, which any number of `KaldiRecognizer` objects and threads may share.

    Args:
        model_path: the model's folder.
        model_name, lang: in its place, the folder's name or a language such as "en-us". It is
            looked for where Vosk keeps its models. Nothing is downloaded.
        **options: beyond Vosk, any argument of `Recognizer`, such as `lm` or `boost`.

    Attributes:
        recognizer: the `Recognizer`. A change of its graph reaches the `KaldiRecognizer` objects
            that are made after it.

    Example::

        model = Model("vosk-model-small-en-us-0.15")
        model.recognizer.graph = model.recognizer.graph.with_words({"kjuicer": "k juicer"})
    """

    def __init__(
        self,
        model_path: str | Path | None = None,
        model_name: str | None = None,
        lang: str | None = None,
        **options: Any,
    ) -> None:
        folder = _find_model(model_name, lang) if model_path is None else Path(model_path)
        if not folder.is_dir():
            raise KjuicerError(f"{folder}: no such folder; give that of an unpacked model")
        self.recognizer = Recognizer(folder, **options)
        self.recognizer.stream()  # Every file is read now, and not in the first call with audio.
        # Programs tend to make a new recognizer for each utterance, with the same grammar.
        self._grammar_graph = lru_cache(2)(_with_grammar)

    def vosk_model_find_word(self, word: str) -> int:
        """The word's id, or -1 if the model lacks it."""
        number = symbols_of(self.recognizer.graph).get(word)
        return -1 if number is None else number


def recognizer_for(model: Model, grammar: str | None) -> Recognizer:
    """The model's recognizer as it is now, with any grammar in place of its LM."""
    recognizer = copy.copy(model.recognizer)
    if grammar is not None:
        if not isinstance(grammar, str):
            raise KjuicerError("a grammar is a string; make one of a list with json.dumps")
        recognizer.graph = model._grammar_graph(recognizer.graph, grammar)
    return recognizer


def _with_grammar(graph: DecodingGraph, grammar: str) -> DecodingGraph:
    language = language_of(graph)
    phrases = parse_grammar(grammar, language.symbols)
    if phrases and not language.is_dynamic:
        logger.warning("the grammar is left unused, as in Vosk: the model has a static HCLG.fst")
    if not phrases or not language.is_dynamic:
        return graph
    return with_language(graph, language.with_grammar(phrase_lm(phrases)))


def _find_model(name: str | None, lang: str | None) -> Path:
    if name is None and lang is None:
        raise KjuicerError("give the model's folder, as in Model('vosk-model-small-en-us-0.15')")
    pattern = re.escape(name) if name else f"vosk-model(-small)?-{re.escape(lang or '')}(-.*)?"
    places = [os.environ.get("VOSK_MODEL_PATH"), "/usr/share/vosk", "~/.cache/vosk"]
    folders = [Path(os.path.expanduser(place)) for place in places if place]
    for folder in filter(Path.is_dir, folders):
        for path in sorted(folder.iterdir()):
            if path.is_dir() and re.fullmatch(pattern, path.name):
                return path
    raise KjuicerError(
        f"no model for '{name or lang}' is in {', '.join(map(str, folders))}; kjuicer downloads "
        "nothing, so unpack one there or give its folder"
    )
