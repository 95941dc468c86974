"""Reading Kaldi's lang directory."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.hmm.topology import Topology
from kjuicer.io.outputs import (
    own_folder,
    refuse_other_kinds,
    remove_matching,
)
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_int, read_lines

# The lists in phones/ that kjuicer or Kaldi makes. One that is left over would not fit a new lang.
_PHONE_LISTS = (
    r"(silence|nonsilence|context_indep|optional_silence|disambig|sets|roots|extra_questions"
    r"|word_boundary(_moved)?|align_lexicon|wdisambig(_phones|_words)?|output_symbols"
    r"|optional_words|nonterminals|nonterm_phones_offset|left_context_phones)\.(txt|int|csl)"
)


def refuse_as_lang(directory: Path) -> None:
    """Models and graphs have symbol tables of their own, which a lang's must not replace."""
    if not (directory / "topo").exists():
        refuse_other_kinds(directory, "a model", "a graph")


def clear_lang(directory: Path) -> None:
    """Delete an earlier lang's files, and no others. words.txt goes first, and should come last."""
    for name in ("words.txt", "phones.txt", "L.fst", "L_disambig.fst"):
        (directory / name).unlink(missing_ok=True)
    own_folder(directory / "phones")
    remove_matching(directory / "phones", _PHONE_LISTS)


class Lang:
    """Each file is read when it is first needed. Phones and words are given as ids."""

    def __init__(self, directory: str | Path) -> None:
        self.directory = Path(directory)
        self.hides_words = False  # Set once a grammar has words that `output_symbols` leaves out.
        if not (self.directory / "words.txt").is_file():
            raise KjuicerError(
                f"{directory}: no words.txt; expected a lang directory, as prepare-lang makes"
            )

    @cached_property
    def words(self) -> SymbolTable:
        return SymbolTable.read(self.directory / "words.txt")

    @cached_property
    def phones(self) -> SymbolTable:
        return SymbolTable.read(self.directory / "phones.txt")

    @cached_property
    def topology(self) -> Topology:
        return Topology.load(self.directory / "topo")

    @cached_property
    def oov(self) -> int:
        """The word that stands for those that the lexicon lacks."""
        return read_int(self.directory / "oov.int")

    @cached_property
    def lexicon(self) -> Fst:
        return read_fst(self.directory / "L.fst")

    @cached_property
    def lexicon_disambig(self) -> Fst:
        return read_fst(self.directory / "L_disambig.fst")

    @cached_property
    def silence(self) -> list[int]:
        return self._list("silence")

    @cached_property
    def nonsilence(self) -> list[int]:
        return self._list("nonsilence")

    @cached_property
    def optional_silence(self) -> int:
        return read_int(self.directory / "phones" / "optional_silence.int")

    @cached_property
    def context_indep(self) -> list[int]:
        return self._list("context_indep")

    @cached_property
    def disambig(self) -> list[int]:
        return self._list("disambig")

    @cached_property
    def disambig_words(self) -> list[int]:
        """The word symbols, such as #0, that L passes through."""
        if (self.directory / "phones" / "wdisambig_words.int").exists():
            return self._list("wdisambig_words")
        return [self.words.id("#0")] if "#0" in self.words else []

    @cached_property
    def output_symbols(self) -> dict[int, int]:
        """What to output for a word, or 0 for nothing, where an HTK dictionary says so."""
        path, outputs = self.directory / "phones" / "output_symbols.int", {}
        for line in read_lines(path) if path.exists() else ():
            pair = [line.to_int(field) for field in line.text.split()]
            if len(pair) != 2 or not all(word in self.words.symbols for word in pair):
                raise line.error("expected the numbers of two words of words.txt")
            outputs[pair[0]] = pair[1]
        return outputs

    @cached_property
    def sets(self) -> list[list[int]]:
        return self._rows("sets")

    @cached_property
    def extra_questions(self) -> list[list[int]]:
        return self._rows("extra_questions")

    @cached_property
    def roots(self) -> list[tuple[bool, bool, list[int]]]:
        """For each root of the tree: whether its states share it, may it split, and its phones."""
        roots = []
        for line in read_lines(self.directory / "phones" / "roots.int"):
            fields = line.text.split()
            kinds = [field.removeprefix("not-") for field in fields[:2]]
            if kinds != ["shared", "split"] or len(fields) < 3:
                raise line.error("expected shared or not-shared, split or not-split, and phones")
            phones = [line.to_int(field) for field in fields[2:]]
            roots.append((fields[0] == "shared", fields[1] == "split", phones))
        return roots

    def word_ids(self, words: Iterable[str]) -> list[int]:
        """A transcript as ids, with `oov` for unknown words."""
        return [self.words.get(word) or self.oov for word in words]

    def _rows(self, name: str) -> list[list[int]]:
        lines = read_lines(self.directory / "phones" / f"{name}.int")
        return [[line.to_int(field) for field in line.text.split()] for line in lines]

    def _list(self, name: str) -> list[int]:
        return [number for row in self._rows(name) for number in row]
