"""In scores that are sure, a keyword is found just where the tokens spell it as whole words."""

import re

import numpy as np
import pytest

from kjuicer.methods.kws.ctc_graph import ctc_keyword_graph
from kjuicer.methods.kws.keywords import keyword_lines
from kjuicer.methods.kws.options import SPOT_SEARCH
from kjuicer.methods.kws.search import KeywordSearch
from kjuicer.search.ctc.spelling import Letters
from kjuicer.search.ctc.tokens import Tokens
from tests.asr.ctc.examples import saying


@pytest.mark.parametrize(
    ("names", "keyword", "pattern"),
    [
        (["<blk>", " ", "a", "b"], "ab", r"\bab\b"),
        (["<blk>", " ", "a", "b"], "aa b", r"\baa +b\b"),
        (["<blk>", " ", " a", " ab", "a", "b", "ba"], "aba", r"\baba\b"),
        (["<blk>", " ", " a", " b", "a", "b"], "a b", r"\ba +b\b"),
        (["<blk>", "北", "京", "人"], "北京", "北京"),
    ],
)
def test_hits_in_random_tokens(names, keyword, pattern):
    tokens = Tokens(names)
    graph = ctc_keyword_graph(tokens, Letters(tokens), keyword_lines([keyword]), 0.0)
    said = np.random.default_rng(0).choice(names[1:], 1200).tolist()
    hits = KeywordSearch(graph, SPOT_SEARCH, 0.5, 0.02).run([saying(said, names, margin=30)])
    token_at = np.repeat(np.arange(len(said)), list(map(len, said)))
    found = re.finditer(pattern, "".join(said))
    expected = [(2 * token_at[m.start()], 2 * token_at[m.end() - 1] + 1) for m in found]
    assert len(expected) > 1
    assert [(round(hit.start * 50), round(hit.end * 50)) for hit, _ in hits] == expected
