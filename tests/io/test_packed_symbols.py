import pickle
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kjuicer.errors import KjuicerError
from kjuicer.io.packed_symbols import PackedSymbols, pack_symbols
from kjuicer.io.symbols import SymbolTable

# The last two have the same CRC-32.
WORDS = ["a", "é", unicodedata.normalize("NFD", "é"), "한", "\udcff", "plumless", "buckeroo"]
QUERIES = [*WORDS, unicodedata.normalize("NFD", "한"), "new"]


@given(st.lists(st.sampled_from(WORDS), unique=True), st.lists(st.sampled_from(QUERIES)))
def test_it_answers_as_a_plain_table(words, added):
    plain = SymbolTable({3 * number: word for number, word in enumerate(words)})
    packed = PackedSymbols(pack_symbols(plain), "words").extended(added)
    packed, plain = pickle.loads(pickle.dumps(packed)), plain.extended(added)
    assert [packed.get(word) for word in QUERIES] == [plain.get(word) for word in QUERIES]
    assert {number: packed.symbol(number) for number in plain.symbols} == plain.symbols
    assert (len(packed), packed.highest_id) == (len(plain), plain.highest_id)
    assert "symbols" not in vars(packed)
    assert packed.symbols == plain.symbols
    with pytest.raises(KjuicerError, match="id 99 is not in words"):
        packed.symbol(99)
