"""The lexicons of recipes/bmm, and its counting of errors."""

import importlib

import pytest

from tests.conftest import ROOT


@pytest.fixture
def script(monkeypatch):
    for folder in ("local", "recipes/bmm/local"):
        monkeypatch.syspath_prepend(ROOT / folder)
    return importlib.import_module


def test_each_word_is_in_one_full_lexicon_without_its_homophone(script):
    lexicon = {f"W{number}": [[str(number // 2)]] for number in range(3000)}
    said = set(list(lexicon)[:700])
    lists = script("cut_words").draw_lexicons(said, set(lexicon), lexicon)
    assert sorted(word for words in lists for word in words if word in said) == sorted(said)
    assert [len({lexicon[word][0][0] for word in words}) for words in lists] == [600, 600]


def test_a_better_word_is_an_error_only_in_the_lexicons_that_have_it(script):
    errors, places = script("recognize").errors, {"said": 80, "a": 149, "b": 74, "c": 300}
    assert errors("said", [], places) == [False] * 4
    assert errors("said", ["c"], places) == [False, False, False, True]
    assert errors("said", ["c", "b"], places) == [False, True, True, True]
    assert errors("said", ["a"], places) == errors("said", None, places) == [True] * 4
