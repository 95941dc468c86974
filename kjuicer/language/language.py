"""The public description of what may be heard."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import Fst
from kjuicer.language.automaton import has_dictation
from kjuicer.language.grammar import CompiledGrammar, FileStamp, Grammar, file_stamp, grammar_of
from kjuicer.language.mixture import Mixture
from kjuicer.language.readings import checked_locale
from kjuicer.language.wording import Wording

DEFAULT_BONUS = 5.0


@dataclass(frozen=True, init=False)
class Language:
    """What may be heard. It means the same to every kind of model, and never changes.

    What it leaves out stays as the recognizer has it. Equal languages are compiled only once.

    Args:
        lm: a language model's file, in place of the model's own: ARPA, G.fst, G.carpa, a KenLM
            binary, or the output of ``kjuicer compile-lm``. Or a dict with the weight of each LM
            and plain text to mix, such as ``{"general.arpa": 0.7, "orders.txt": 0.3}``.
        grammar: all that may be said: a list of sentences, JSGF, an `Fst`, or a file of any of
            these. Words come out as it writes them. An LM then serves only its <dictation>.
        slots: for each rule to fill, a list of what may be said, or a dict from that to a value.
        words: words to add: a list, or a dict with the pronunciation of each, or with a list of
            them. Such a word is as likely as a rare one of the LM. A word that the model lacks,
            here or in another part, is by default pronounced from its spelling.
        boosts: words and phrases to favour: a dict with the bonus of each, or a list, for a bonus
            of 5. A bonus of 2.3 makes a phrase ten times as likely as the LM has it.
        min_confidence: speech that is less likely than this to be of the grammar is rejected.
        locale: the language in which digits are read, such as "de".

    Example::

        lights = kjuicer.Language(grammar=["lights on", "lights off"])
        print(recognizer.transcribe("a.flac", language=lights).text)
    """

    lm: Path | Mixture | None
    grammar: Grammar | None
    words: tuple[tuple[str, tuple[str, ...]], ...]
    boosts: tuple[tuple[str, float], ...]
    min_confidence: float
    locale: str
    _lm_stamp: FileStamp = field(repr=False)

    def __init__(
        self,
        *,
        lm: str | Path | Mapping[str | Path, float] | None = None,
        grammar: Iterable[str] | str | Path | Fst | Grammar | None = None,
        slots: Mapping[str, Iterable[str] | Mapping[str, Any]] | None = None,
        words: Iterable[str] | Mapping[str, str | Sequence[str]] | None = None,
        boosts: Iterable[str] | Mapping[str, float] | None = None,
        min_confidence: float = 0.5,
        locale: str = "en",
    ) -> None:
        if slots and grammar is None:
            raise KjuicerError("slots fill the rules of a grammar; give that too")
        if not (isinstance(min_confidence, Real) and 0 <= min_confidence <= 1):
            raise KjuicerError(f"min_confidence must be from 0 to 1, not {min_confidence!r}")
        source = _checked_lm(lm)
        values = {
            "lm": source,
            "grammar": None if grammar is None else grammar_of(grammar, slots),
            "words": _checked_words(words),
            "boosts": _checked_boosts(boosts),
            "min_confidence": float(min_confidence),
            "locale": checked_locale(locale),
            "_lm_stamp": file_stamp(source) if isinstance(source, Path) else None,
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def without(self, *parts: str) -> "Language":
        """Internal: the same, less these of lm, grammar, words and boosts."""
        own: dict[str, Any] = {"lm": self.lm, "grammar": self.grammar}
        own |= {"words": dict(self.words), "boosts": dict(self.boosts)}
        kept = {name: value for name, value in own.items() if name not in parts}
        return Language(**kept, min_confidence=self.min_confidence, locale=self.locale)

    def compiled_grammar(self, wording: Wording) -> CompiledGrammar | None:
        """Internal: its grammar in a system's words."""
        if self.grammar is None:
            return None
        compiled = self.grammar.compiled(wording)
        if self.lm is not None and not has_dictation(compiled.automaton):
            raise KjuicerError("give lm or grammar, not both, unless the grammar has <dictation>")
        if not self.grammar.is_strict:
            return compiled
        return replace(compiled, min_confidence=self.min_confidence)


def checked_language(language: Any) -> Language:
    if not isinstance(language, Language):
        raise KjuicerError(
            f"language must be a kjuicer.Language, not a {type(language).__name__}; "
            "for sentences, use Language(grammar=[...])"
        )
    return language


def _checked_lm(given: Any) -> Path | Mixture | None:
    if given is None or isinstance(given, Mixture):
        return given
    if isinstance(given, Mapping):
        return Mixture.of(given)
    if not isinstance(given, str | os.PathLike):
        raise KjuicerError(
            f"lm must be the name of a file, or a dict of them, not a {type(given).__name__}"
        )
    return Path(given)


def _as_dict(given: Any, default: object) -> dict[Any, Any] | None:
    """None if it is neither a dict nor a list of texts."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return None
    keys = list(given)
    return dict.fromkeys(keys, default) if all(isinstance(key, str) for key in keys) else None


def _checked_words(given: Any) -> tuple[tuple[str, tuple[str, ...]], ...]:
    fault = "words must be a list, or a dict such as {'KALDI': 'K AA L D IY'}"
    words = _as_dict(given, ())
    if words is None:
        raise KjuicerError(fault)
    checked = []
    for word, ways in words.items():
        ways = [ways] if isinstance(ways, str) else ways
        if not isinstance(ways, Sequence) or not all(isinstance(x, str) for x in (word, *ways)):
            raise KjuicerError(fault)
        if word.split() != [word]:
            raise KjuicerError(f"{word!r} is not one word; add the words of a phrase one by one")
        checked.append((word, tuple(ways)))
    return tuple(checked)


def _checked_boosts(given: Any) -> tuple[tuple[str, float], ...]:
    boosts = _as_dict(given, DEFAULT_BONUS)
    if boosts is None or not all(
        isinstance(phrase, str) and isinstance(bonus, Real) and math.isfinite(bonus)
        for phrase, bonus in boosts.items()
    ):
        raise KjuicerError("boosts must be a list of phrases, or a dict such as {'New York': 2.3}")
    return tuple((phrase, float(bonus)) for phrase, bonus in boosts.items())
