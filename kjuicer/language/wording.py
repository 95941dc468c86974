"""How one system takes the words that a language is written in."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from kjuicer.errors import KjuicerError
from kjuicer.language.readings import Reading, is_plain, readings
from kjuicer.language.written import without_punctuation


class Wording(ABC):
    """It serves one compilation, and remembers the words that it has met.

    Written words that are one word to the system share a *form*: the first of them, without its
    punctuation. A grammar's automaton and its lattices are spelled in forms.

    Attributes:
        spellings: the system's own spelling of each form.
    """

    def __init__(self, locale: str) -> None:
        self.spellings: dict[str, str] = {}
        self._locale = locale
        self._forms: dict[str, str] = {}
        self._readings: dict[str, list[Reading]] = {}

    @abstractmethod
    def known(self, written: str) -> str | None:
        """The system's own spelling of a word that it has as it stands, or None."""

    def guessed(self, written: str) -> str | None:
        """That of a word that it lacks, if it can tell how that sounds."""
        return None

    def is_word(self, written: str) -> bool:
        return self.known(written) is not None

    def spelling(self, written: str) -> str | None:
        return self.known(written) or self.guessed(written)

    @abstractmethod
    def refusal(self, written: str) -> KjuicerError:
        """For a word that cannot be said."""

    def form(self, written: str) -> str:
        """That of a word as it stands, or "" if it is only punctuation."""
        spelling = self.spelling(written)
        if spelling is None:
            if without_punctuation(written):
                raise self.refusal(written)
            return ""
        bare = without_punctuation(written)
        return self._form(spelling, bare if self.known(bare) == spelling else written)

    def _form(self, spelling: str, form: str) -> str:
        if spelling not in self._forms:
            self._forms[spelling] = form
            self.spellings[form] = spelling
        return self._forms[spelling]

    def readings(self, written: str) -> list[Reading]:
        """The ways to say a word, in forms. It may be a number or an abbreviation."""
        if is_plain(written) and (spelling := self.known(written)):  # As most are.
            return [(self._form(spelling, written),)]
        if written not in self._readings:
            ways = readings(written, self.is_word, self._locale)
            if any(all(map(self.is_word, way)) for way in ways):  # Then the others need no guesses.
                itself = (without_punctuation(written),)
                ways = [way for way in ways if way == itself or all(map(self.is_word, way))]
            ways = [way for way in ways if all(map(self.spelling, way))]
            if not ways:
                raise self.refusal(written)
            self._readings[written] = list(dict.fromkeys(tuple(map(self.form, w)) for w in ways))
        return self._readings[written]

    def bonuses(self, boosts: Iterable[tuple[str, float]]) -> dict[str, float]:
        """Those of the ways to say each phrase, in the system's own spellings.

        A word that follows itself earns nothing. Else one that the LM expects twice, as in "Zsa
        Zsa", would gain more than it costs, and be heard over and over.
        """
        found = {" ".join(way): bonus for text, bonus in boosts for way in self._phrases(text)}
        repeats = {f"{x} {x}": -bonus for x, bonus in found.items() if bonus > 0 and " " not in x}
        return repeats | found

    def _phrases(self, text: str, most: int = 8) -> list[list[str]]:
        """The likeliest ways to say some words, in the system's own spellings."""
        found: list[list[str]] = [[]]
        for written in text.split():
            ways = [[self.spellings[form] for form in way] for way in self.readings(written)]
            found = [before + way for before in found for way in ways][:most]
        return found
