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
        self._kept: OrderedDict[Language, CompiledLanguage] = OrderedDict()
        self._lock = Lock()

    def compiled(self, language: Language) -> CompiledLanguage:
        """`base` with the language."""
        with self._lock:
            if checked_language(language) in self._kept:
                self._kept.move_to_end(language)
                return self._kept[language]
        if language.boosts and language.lm and not (language.grammar or language.words):
            # Boosts change from call to call, and the LM is not read again for that.
            rest = self.compiled(language.without("boosts"))
            compiled = rest.with_language(language.without("lm"))
            compiled.is_large = True
        else:
            compiled = self.base.with_language(language)
        compiled.check()
        with self._lock:
            self._kept[language] = compiled
            alike = [key for key, own in self._kept.items() if own.is_large == compiled.is_large]
            for key in alike[: -(_MOST_LARGE if compiled.is_large else _MOST_SMALL)]:
                del self._kept[key]
        return compiled
