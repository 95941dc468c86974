"""A symbol table as flat arrays. With half a million words it opens at once, and is small."""

import zlib
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kjuicer.io.spelling import normalized
from kjuicer.io.symbols import SymbolTable


def pack_symbols(table: SymbolTable) -> dict[str, NDArray]:
    """The arrays for `PackedSymbols`: the symbols in order of id, and an index by their hashes."""
    ids = sorted(table.symbols)
    encoded = [table.symbols[number].encode(errors="surrogateescape") for number in ids]
    hashes = np.fromiter((_hash(table.symbols[number]) for number in ids), np.uint32, len(ids))
    order = np.argsort(hashes, kind="stable")
    return {
        "symbol_ids": np.array(ids, np.int64),
        "symbol_text": np.frombuffer(b"".join(encoded), np.uint8),
        "symbol_bounds": np.cumsum([0, *map(len, encoded)], dtype=np.int64),
        "symbol_hashes": hashes[order],
        "symbol_of_hash": order.astype(np.int32),
    }


def _hash(symbol: str) -> int:
    return zlib.crc32(normalized(symbol).encode(errors="surrogatepass"))


class PackedSymbols(SymbolTable):
    """Looks up single symbols in the arrays. Only `symbols` and `ids` unpack them all."""

    def __init__(
        self, arrays: Mapping[str, NDArray], name: str, added: Mapping[int, str] | None = None
    ) -> None:
        self._arrays = {key: array for key, array in arrays.items() if key.startswith("symbol_")}
        self._ids, self._added = arrays["symbol_ids"], SymbolTable(added or {})
        self.name = name

    def __reduce__(self) -> tuple:
        return PackedSymbols, (self._arrays, self.name, self._added.symbols)

    def _spelling(self, place: int) -> str:
        first, end = self._arrays["symbol_bounds"][place : place + 2]
        return self._arrays["symbol_text"][first:end].tobytes().decode(errors="surrogateescape")

    @cached_property
    def symbols(self) -> dict[int, str]:  # type: ignore[override]
        text, bounds = self._arrays["symbol_text"].tobytes(), self._arrays["symbol_bounds"].tolist()
        spans = zip(self._ids.tolist(), bounds, bounds[1:], strict=False)
        packed = {i: text[first:end].decode(errors="surrogateescape") for i, first, end in spans}
        return packed | self._added.symbols

    @property
    def highest_id(self) -> int:
        return max(int(self._ids[-1]) if len(self._ids) else 0, self._added.highest_id)

    def extended(self, symbols: Iterable[str]) -> SymbolTable:
        return PackedSymbols(self._arrays, self.name, self._added.symbols | self.numbered(symbols))

    def get(self, symbol: str) -> int | None:
        hashes, key = self._arrays["symbol_hashes"], np.uint32(_hash(symbol))
        same_hash = slice(hashes.searchsorted(key), hashes.searchsorted(key, "right"))
        places = self._arrays["symbol_of_hash"][same_hash].tolist()
        found = SymbolTable({int(self._ids[place]): self._spelling(place) for place in places})
        return (found if symbol in found else self._added).get(symbol)

    def symbol(self, number: int) -> str:
        place = int(self._ids.searchsorted(number))
        if place < len(self._ids) and self._ids[place] == number:
            return self._spelling(place)
        return self._added.symbols.get(number) or super().symbol(number)

    def __len__(self) -> int:
        return len(self._ids) + len(self._added)
