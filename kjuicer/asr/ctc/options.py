"""The options of a CTC search."""

from dataclasses import dataclass

from kjuicer.options import Options, option

_LARGEST = 1e4


@dataclass(frozen=True, kw_only=True)
class CtcOptions(Options):
    """A text's score is log P(best alignment) + lm_weight * log P(words) + word_bonus * words.

    Logarithms are natural, so `lm_weight` and `word_bonus` are pyctcdecode's alpha and beta.
    Beams and bonuses are in the same units.
    """

    lm_weight: float = option(
        1.2, "Weight of the LM against the scores.", minimum=1 / _LARGEST, maximum=_LARGEST
    )
    word_bonus: float = option(
        0.5, "Added to the score for each word.", minimum=-_LARGEST, maximum=_LARGEST
    )
    hot_word_bonus: float = option(
        10.0, "Added for a hot word or phrase with no bonus of its own.", minimum=-1e3, maximum=1e3
    )
    open_vocabulary: bool = option(True, "Spell the words that the LM lacks.")
    unknown_cost: float = option(
        10.0, "The LM's cost for a word that it lacks.", minimum=0, maximum=_LARGEST
    )
    letter_cost: float = option(
        1.5, "More for each letter of such a word, unless it is hot.", minimum=0, maximum=_LARGEST
    )
    beam: float = option(9.0, "Hypotheses this far below the best are dropped.", above=0)
    token_beam: float = option(12.0, "Tokens this far below a frame's best are not tried.", above=0)
    min_token_beam: float = option(
        3.0, "The surer the network is, the more the token beam narrows, down to this.", above=0
    )
    max_active: int = option(40, "Most hypotheses kept in a frame.", minimum=1)
    lattice_beam: float = option(6.0, "Wider gives deeper lattices and more N best.", minimum=0)
