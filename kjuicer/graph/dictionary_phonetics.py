"""A trained system's phones, with the words of a dictionary file in place of its own."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import linear_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose_sorted, connect
from kjuicer.graph.dictionary import RESERVED_WORDS, Entry, read_lexicon
from kjuicer.graph.dynamic import marked_phone_ids
from kjuicer.graph.lexicon import Silence, lexicon_fst
from kjuicer.graph.phones import mark_positions, unmarked
from kjuicer.graph.phonetics import Phones, Phonetics, Pronunciation
from kjuicer.graph.tying import Tying
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger

_UNKNOWN = "<unk>"
_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class Pauses:
    """What a model knows of silence. A dictionary's line may have its own `after_word`."""

    phone: str | None = None  # By default the model's first.
    noise: str = "spn"  # The phone of speech that is no word.
    after_word: float = 0.5
    at_start: float = 0.5
    end_after_pause: float = 1.0  # Factors on the probability of ending there.
    end_after_word: float = 1.0


class DictionaryPhonetics(Phonetics):
    """A transcript's graph has the dictionary's probabilities of pronunciations and of silence.

    A pronunciation with a phone that the model lacks is left out, with a warning.
    """

    def __init__(self, model: Phonetics, path: Path, phones: SymbolTable, pauses: Pauses) -> None:
        super().__init__(model.model_dir, model.graph_dir, model.transitions)
        self._model = model
        self._path = path
        self._phones = phones
        self._pauses = pauses
        self._entries = self._read()

    def _read(self) -> dict[str, dict[Phones, Entry]]:
        trained = self.transitions.topology.entry_of_phone
        names = {number: name for number, name in self._phones.symbols.items() if number in trained}
        ids = SymbolTable(names).ids
        is_marked = any(name.endswith("_S") for name in names.values())
        entries = read_lexicon(self._path, skipped=RESERVED_WORDS)
        if self._pauses.noise in ids:
            entries.append(Entry(_UNKNOWN, (self._pauses.noise,)))
        found: dict[str, dict[Phones, Entry]] = {}
        lacking: Counter[str] = Counter()
        for entry in entries:
            spelled = mark_positions(entry.phones) if is_marked else entry.phones
            numbers = tuple([ids.get(name) or 0 for name in spelled])
            if all(numbers):
                found.setdefault(entry.word, {}).setdefault(numbers, entry)
            else:
                lacking[entry.phones[numbers.index(0)]] += 1
        phones = " ".join(phone for phone, _ in lacking.most_common(_SHOWN))
        if not found.keys() - {_UNKNOWN}:
            own = " ".join(list(dict.fromkeys(map(unmarked, names.values())))[:_SHOWN])
            raise KjuicerError(
                f"{self._path} has phones such as {phones}, and the model such as {own}; "
                "use the dictionary that goes with the model"
            )
        if lacking:
            logger.warning(
                "%s: leaving out %d pronunciations with phones that the model lacks: %s",
                self._path,
                sum(lacking.values()),
                phones,
            )
        return found

    @property
    def is_complete(self) -> bool:
        return True

    @cached_property
    def tying(self) -> Tying:
        return self._model.tying

    @cached_property
    def phones(self) -> SymbolTable:
        return self._phones

    @cached_property
    def words(self) -> SymbolTable:
        return SymbolTable(["<eps>", *self._entries], str(self._path))

    @cached_property
    def pronunciations(self) -> Mapping[int, Sequence[Phones]]:
        pause = self._pauses.phone
        silence = self._phones.id(pause) if pause else self.transitions.topology.phones[0]
        return dict(enumerate([[(silence,)], *map(list, self._entries.values())]))

    @property
    def lexicon_files(self) -> list[Path]:
        return [self._path, self.model_dir / "tree"]

    def phone_ids(self, pronunciation: str | Sequence[str]) -> Phones:
        return marked_phone_ids(pronunciation, self._phones, self.transitions)

    def word_timer(self) -> WordTimer:
        return WordTimer.of_pronunciations(self.pronunciations, self.transitions, self._path)

    def transcript_graph(self, words: Sequence[int], added: Iterable[Pronunciation] = ()) -> Fst:
        if not words:
            return super().transcript_graph(words)
        pauses, entries = self._pauses, []
        for word, phones in dict.fromkeys([*self.entries(words), *added]):
            listed = self._entries.get(self.words.symbols.get(word, ""), {}).get(phones)
            after, *factors = (listed and listed.silence) or (0.0, 1.0, 1.0)
            names = tuple(map(self._phones.symbol, phones))
            silence = (after or pauses.after_word, *factors)
            entries.append(Entry(str(word), names, listed.probability if listed else 1.0, silence))
        edges = (pauses.at_start, pauses.end_after_pause, pauses.end_after_word)
        symbols = SymbolTable({int(entry.word): entry.word for entry in entries})
        lexicon = lexicon_fst(entries, self._phones, symbols, Silence(self.silence, edges=edges))
        return self._expander(connect(compose_sorted(lexicon, linear_fst(words))))
