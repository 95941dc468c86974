"""The options of a CTC search."""

from dataclasses import dataclass, fields

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option
from kjuicer.search.options import SearchOptions

BEAMS = ("beam", "max_active", "lattice_beam")  # They are in `SearchOptions` too.
_LARGEST = 1e4


@dataclass(frozen=True, kw_only=True)
class _Shared(Options):
    """The options that Kaldi's search has no counterpart of."""

    lm_weight: float = option(
        1.2, "CTC: the weight of the LM against the scores.", minimum=1 / _LARGEST, maximum=_LARGEST
    )
    word_bonus: float = option(
        0.5, "CTC: added to the score for each word.", minimum=-_LARGEST, maximum=_LARGEST
    )
    open_vocabulary: bool = option(True, "CTC: spell the words that the LM lacks.")
    unknown_cost: float = option(
        10.0, "CTC: the LM's cost for a word that it lacks.", minimum=0, maximum=_LARGEST
    )
    letter_cost: float = option(
        1.5, "CTC: more for each letter of such a word.", minimum=0, maximum=_LARGEST
    )
    token_beam: float = option(12.0, "CTC: no token this far below the best is tried.", above=0)
    min_token_beam: float = option(
        3.0, "CTC: the surer the network, the more the token beam narrows, down to this.", above=0
    )


@dataclass(frozen=True, kw_only=True)
class CtcOptions(_Shared):
    """The weights and beams of a `CtcDecoder`.

    A text's score is log P(its best alignment) + lm_weight * log P(words) + word_bonus * words.
    Logarithms are natural, so `lm_weight` and `word_bonus` are pyctcdecode's alpha and beta. Beams
    and bonuses are in the same units.

    Example::

        decoder.options = kjuicer.CtcOptions(lm_weight=0.5, max_active=200)
    """

    hot_word_bonus: float = option(
        7.0, "Added for a hot word or phrase with no bonus of its own.", minimum=-1e3, maximum=1e3
    )
    beam: float = option(9.0, "Hypotheses this far below the best are dropped.", above=0)
    max_active: int = option(40, "Most hypotheses kept in a frame.", minimum=1)
    lattice_beam: float = option(6.0, "Wider gives deeper lattices and more N best.", minimum=0)


@dataclass(frozen=True, kw_only=True)
class CtcModelOptions(_Shared):
    """What the commands and `Recognizer` take for a CTC model, besides the search's options."""

    lexicon: str | None = option(None, "CTC: pronunciations, for a model whose tokens are phones.")
    window: float = option(
        30.0, "CTC: the most seconds of audio that the network hears at once.", minimum=2
    )
    own_lm: bool = option(False, "CTC: use the model's language_model folder, and its weights.")
    revision: str | None = option(None, "CTC: the branch, tag or commit of a model on the hub.")
    target_lang: str | None = option(None, "CTC: the language of an MMS model, such as fra.")

    def with_search(self, search: SearchOptions) -> CtcOptions:
        """The beams are a `CtcDecoder`'s. The scale and the penalty mean what they do in Kaldi."""
        if search.lm_scale != 1:
            raise KjuicerError("--lm-scale is not for a CTC model; use --lm-weight")
        own = {field.name: getattr(self, field.name) for field in fields(_Shared)}
        own |= {name: getattr(search, name) for name in BEAMS}
        own["lm_weight"] = 1 / search.acoustic_scale
        own["word_bonus"] -= search.word_penalty / search.acoustic_scale
        return CtcOptions(**own)
