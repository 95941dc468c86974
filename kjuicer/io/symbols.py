"""Symbol tables, such as words.txt and phones.txt."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import EitherForm, normalized
from kjuicer.io.streams import Source, open_output
from kjuicer.io.text import read_lines

_PLAIN_LINES = re.compile(r"(?:[^\s\0\ufeff]+ [0-9]{1,9}\n){1,512}")


def _read_plain(name: Source) -> dict[int, str] | None:
    """A faultless file as Kaldi writes it, several times as fast as line by line."""
    try:
        text = Path(name).read_bytes().decode() if os.path.isfile(name) else ""
    except (OSError, UnicodeError):
        return None
    position = 0
    while match := _PLAIN_LINES.match(text, position):
        position = match.end()
    if position < len(text):
        return None
    fields = text.split()
    symbols = dict(zip(map(int, fields[1::2]), fields[::2], strict=True))
    return symbols if 2 * len(set(symbols.values())) == len(fields) else None


class SymbolTable:
    """A two-way map between symbols and their ids. Either Unicode normal form finds a symbol.

    `in`, `len` and iteration are over the symbols.

    Args:
        symbols: a map from ids to symbols, or symbols to number from 0.
        name: what error messages call the table.

    Attributes:
        symbols: the symbol of each id.

    Example::

        words = kjuicer.SymbolTable.read("data/lang/words.txt")
        print(words.id("YES"), words.text(lattice.best_path(0.1).words))
        kjuicer.SymbolTable(["<blk>", "A", "B"]).write("tokens.txt")
    """

    def __init__(self, symbols: Mapping[int, str] | Iterable[str], name: str = "symbols") -> None:
        self.symbols = dict(symbols if isinstance(symbols, Mapping) else enumerate(symbols))
        self.name = name

    @classmethod
    def read(cls, name: Source) -> "SymbolTable":
        """Read the file `name`, which has a symbol and its id on each line."""
        if plain := _read_plain(name):
            return cls(plain, str(name))
        symbols: dict[int, str] = {}
        seen: set[str] = set()
        for line in read_lines(name, words=False):
            fields = line.text.rsplit(maxsplit=1)  # In OpenFst, a symbol may hold a no-break space.
            if len(fields) != 2 or " " in fields[0] or "\t" in fields[0]:
                raise line.error(f"expected a symbol and its number, found {line.text[:60]!r}")
            symbol, number = fields[0], line.to_int(fields[1])
            if number < 0:
                raise line.error(f"the number of '{symbol}' is negative")
            if number in symbols or symbol in seen:
                twice = f"the symbol '{symbol}'" if symbol in seen else f"the number {number}"
                raise line.error(f"{twice} is listed twice; remove one")
            symbols[number] = symbol
            seen.add(symbol)
        return cls(symbols, str(name))

    def extended(self, symbols: Iterable[str]) -> "SymbolTable":
        """A table in which those of `symbols` that this one lacks have the next free ids."""
        return SymbolTable(self.symbols | self.numbered(symbols), self.name)

    def numbered(self, symbols: Iterable[str]) -> dict[int, str]:
        """The entries that `extended` adds for these `symbols`."""
        spellings: dict[str, str] = {}
        for symbol in symbols:
            spellings.setdefault(normalized(symbol), symbol)
        new = [symbol for symbol in spellings.values() if symbol not in self]
        for symbol in new:
            if symbol.split() != [symbol]:
                raise KjuicerError(f"{symbol!r} cannot be a symbol: it is empty or has white space")
        return dict(enumerate(new, self.highest_id + 1))

    @property
    def highest_id(self) -> int:
        """It is 0 for an empty table."""
        return max(self.symbols, default=0)

    def write(self, name: Source) -> None:
        """Write the file `name`, in the order of the ids."""
        with open_output(name) as stream:
            stream.write("".join(f"{s} {i}\n" for i, s in sorted(self.symbols.items())).encode())

    @cached_property
    def ids(self) -> EitherForm[int]:
        """The id of each symbol."""
        return EitherForm(zip(self.symbols.values(), self.symbols, strict=True))

    def get(self, symbol: str) -> int | None:
        """The id of `symbol`, or None."""
        return self.ids.get(symbol)

    def id(self, symbol: str) -> int:
        """The id of `symbol`. Raises `KjuicerError` if there is none."""
        number = self.get(symbol)
        if number is None:
            raise KjuicerError(f"'{symbol}' is not in {self.name}")
        return number

    def symbol(self, number: int) -> str:
        """The symbol whose id is `number`. Raises `KjuicerError` if there is none."""
        if number not in self.symbols:
            raise KjuicerError(f"id {number} is not in {self.name}; is it from another graph?")
        return self.symbols[number]

    def text(self, ids: Iterable[int]) -> str:
        """The symbols of these `ids`, with spaces between them."""
        return " ".join(self.symbol(int(number)) for number in ids)

    def __contains__(self, symbol: str) -> bool:
        return self.get(symbol) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.symbols.values())

    def __len__(self) -> int:
        return len(self.symbols)
