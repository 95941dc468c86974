"""Vosk's `Model`: a `Recognizer`, and where to look for its folder."""

import os
import re
from pathlib import Path
from typing import Any

from kjuicer.asr.recognizer import Recognizer
from kjuicer.asr.systems.kinds import can_open
from kjuicer.errors import KjuicerError


class Model:
    """A model, which any number of `KaldiRecognizer` objects and threads may share.

    Args:
        model_path: the model's folder, or any other model that `Recognizer` takes.
        model_name, lang: in its place, the folder's name or a language such as "en-us". It is
            looked for where Vosk keeps its models. Nothing is downloaded.
        **options: beyond Vosk, any argument of `Recognizer`, such as `language`.

    Attributes:
        recognizer: the `Recognizer`. A change of its graph reaches the `KaldiRecognizer` objects
            that are made after it.

    Example::

        language = kjuicer.Language(words={"kjuicer": "k juicer"})
        model = Model("vosk-model-small-en-us-0.15", language=language)
    """

    def __init__(
        self,
        model_path: str | Path | None = None,
        model_name: str | None = None,
        lang: str | None = None,
        **options: Any,
    ) -> None:
        folder = _find_model(model_name, lang) if model_path is None else Path(model_path)
        if not can_open(folder):
            raise KjuicerError(f"{folder}: no such folder; give that of an unpacked model")
        self.recognizer = Recognizer(folder, **options)
        self.recognizer.stream()  # Every file is read now, and not in the first call with audio.

    def vosk_model_find_word(self, word: str) -> int:
        """The word's id, or -1 if the model lacks it. One that a CTC model can only spell has 0."""
        language = self.recognizer.transcriber().language
        number = language.word_id(word) if language.words is None else language.words.get(word)
        return -1 if number is None else number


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
