"""An LM over the tokens themselves, as flashlight's lexicon-free decoder and NeMo use."""

from collections.abc import Sequence

from kjuicer.lm.vocabulary import NOT_WORDS
from kjuicer.log import logger
from kjuicer.search.ctc.tokens import Gap, Tokens

_MOST = 0.9
_NEMO_OFFSET = 100  # NeMo writes a token as the character numbered this far above its column.
_FEWEST_NEMO_TOKENS = 64
_SEPARATORS = ("|", "<space>", "\N{LOWER ONE EIGHTH BLOCK}", "_")


def token_words(tokens: Tokens, spellings: Sequence[str], lm_name: str) -> list[int] | None:
    """The LM's word for each token, or -1. None if it is an LM of whole words."""
    if len(spellings) > 2 * len(tokens) + len(NOT_WORDS):
        return None
    listed = {x: i for i, x in enumerate(spellings) if x not in NOT_WORDS and x.lower() != "<unk>"}
    folded = {word.lower(): number for word, number in listed.items()}
    separator = next((listed[name] for name in _SEPARATORS if name in listed), -1)
    by_name = [
        listed.get(name, separator if piece.written == " " else folded.get(name.lower(), -1))
        for name, piece in zip(tokens.names, tokens.pieces, strict=True)
    ]
    by_code = [listed.get(chr(_NEMO_OFFSET + column), -1) for column in range(len(tokens))]

    def covers(words: list[int]) -> bool:
        return len(set(words) - {-1}) >= _MOST * max(len(listed), 1)

    if covers(by_name):
        found = [column for column, word in enumerate(by_name) if word >= 0]
        if any(tokens.names[column] != tokens.letters[column] for column in found):
            return by_name
        inner = [column for column in found if tokens.pieces[column].before == Gap.NEVER]
        if len(inner) >= _MOST * tokens.spells.sum():
            logger.warning(
                "%s has only letters, and each counts as a word; an LM over letters needs the "
                "separator | too",
                lm_name,
            )
    elif len(listed) >= _FEWEST_NEMO_TOKENS and covers(by_code):
        return by_code
    return None
