"""The languages that calls have brought, compiled once each, within a bound on their memory."""

from collections import OrderedDict
from threading import Lock

from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.language.language import Language, checked_language

# Grammars and boosts are about as small as their text. An LM or new words take a graph's memory.
_MOST_SMALL, _MOST_LARGE = 32, 2


class LanguageCache:
    """The least recently used goes first. An open stream keeps its own, whatever happens here."""

    def __init__(self, base: CompiledLanguage) -> None:
        self.base = base
        self._small: OrderedDict[Language, CompiledLanguage] = OrderedDict()
        self._large: OrderedDict[Language, CompiledLanguage] = OrderedDict()
        self._lock = Lock()

    def compiled(self, language: Language) -> CompiledLanguage:
        """`base` with the language."""
        is_large = checked_language(language).lm is not None or bool(language.words)
        kept, most = (self._large, _MOST_LARGE) if is_large else (self._small, _MOST_SMALL)
        if is_large and language.boosts:  # They change from call to call, and are quick to add.
            rest = Language(lm=language.lm, grammar=language.grammar, words=dict(language.words))
            return _checked(self.compiled(rest), Language(boosts=dict(language.boosts)))
        with self._lock:
            if language in kept:
                kept.move_to_end(language)
                return kept[language]
        compiled = _checked(self.base, language)
        with self._lock:
            kept[language] = compiled
            while len(kept) > most:
                kept.popitem(last=False)
        return compiled


def _checked(base: CompiledLanguage, language: Language) -> CompiledLanguage:
    compiled = base if language == Language() else base.with_language(language)
    compiled.check()
    return compiled
