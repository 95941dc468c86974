"""The words that a CTC search knows: those of an LM, a lexicon, a grammar, or none."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import Source
from kjuicer.language.automaton import has_dictation, with_dictation
from kjuicer.language.grammar import CompiledGrammar, free_automaton, sentence_tree
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.files import load_spelled_lm, open_kenlm
from kjuicer.lm.kenlm import KenLm
from kjuicer.lm.vocabulary import NOT_WORDS
from kjuicer.log import logger
from kjuicer.search.ctc.lm_folder import lm_file
from kjuicer.search.ctc.readings import Reading, plain_pieces, plain_readings, readings
from kjuicer.search.ctc.spelling import Letters, LexiconSource, Phones, Speller, packed
from kjuicer.search.ctc.token_lm import token_words
from kjuicer.search.ctc.tokens import UNSPACED, Gap, Tokens, decomposed

_WORDS_CHECKED = 300
# Of an LM's words, fewer than these shares can be spelled only by mistake, or are worth a warning.
_NEARLY_NONE, _MOST = 0.2, 0.8


class Vocabulary:
    """An LM whose words are spelled in tokens. Threads may share one.

    Attributes:
        texts: the word of each id on a lattice. Id 0 is no word.
        has_lm: whether the words have probabilities, which the LM weight applies to.
        is_grammar: whether only certain sentences may be heard.
        lm, words: as they were given. Of a `KenLm`, `lm` has only the unigrams.
        lexicon: all this as the core takes it.
    """

    def __init__(
        self,
        tokens: Tokens,
        speller: Speller,
        lm: BackoffLm | KenLm,
        words: Sequence[str],
        *,
        has_lm: bool = False,
        grammar_texts: Sequence[str] | None = None,
        token_words: Sequence[int] = (),
    ) -> None:
        """`words` are the LM's, in the form that `speller` takes; "" is one never to be heard.

        A grammar's words come out as its `grammar_texts`. An LM over tokens has no `words`, but
        `token_words`, its number for each token.
        """
        self.tokens, self.speller, self.words = tokens, speller, words
        self.kenlm = lm if isinstance(lm, KenLm) else None
        self.lm = lm.unigrams() if isinstance(lm, KenLm) else lm
        self.has_token_lm = bool(token_words)
        self.has_lm, self.is_grammar = has_lm, grammar_texts is not None
        ids = {"": 0}  # Words that differed only in letter case share an id.
        self._ids = [ids.setdefault(text, len(ids)) for text in grammar_texts or words]
        self.texts = list(ids)
        if self.is_grammar:
            pieces = plain_pieces(tokens, speller, words)
            ways = plain_readings(pieces, speller)
        else:
            pieces = tokens.pieces
            ways = readings(tokens, speller, None if self.is_empty else words)
        is_written = any(self._changes_text(way, pieces[way.token].written) for way in ways)
        spellings, owners = speller.spell(words)
        self.lexicon = _core.CtcLexicon(
            packed(piece.written for piece in pieces),
            tokens.blank,
            np.array([(way.token, way.before, way.after) for way in ways], np.int32).ravel(),
            packed(way.symbols for way in ways),
            is_written,
            self.lm.packed,
            self.kenlm.packed if self.kenlm else None,
            np.array(token_words, np.int32),
            spellings,
            owners,
            np.array(self._ids, np.int32),
        )

    def _changes_text(self, way: Reading, written: str) -> bool:
        """Whether the text of a known word may depend on its being spelled with this reading."""
        letters = written.strip(" ")
        if isinstance(self.speller, Phones):
            return bool(re.match(UNSPACED, letters))
        may_attach = (way.before != Gap.NEVER and not written.startswith(" ")) or (
            way.after != Gap.NEVER and self.tokens.has_spaces and not written.endswith(" ")
        )
        return may_attach or way.symbols != decomposed(letters)

    @property
    def is_empty(self) -> bool:
        return not (self.words or self.is_grammar)

    @property
    def can_be_open(self) -> bool:
        """Whether the tokens can spell a word that is not here."""
        return isinstance(self.speller, Letters) and not self.is_grammar

    @cached_property
    def id_of(self) -> Mapping[str, int]:
        """The id of each word, by the form that the speller takes."""
        return dict(zip(self.words, self._ids, strict=True))


def open_vocabulary(tokens: Tokens, lm: Source | None, lexicon: LexiconSource | None) -> Vocabulary:
    """With no LM, each word of the lexicon is as likely as any other."""
    phones = None if lexicon is None else Phones(tokens, lexicon)
    if lm is None:
        words = phones.listed if phones else []
        loop = free_automaton([dict.fromkeys(range(len(words)), 0)], {0})
        return Vocabulary(tokens, phones or Letters(tokens), loop, words)
    model = open_kenlm(lm := lm_file(lm)) or load_spelled_lm(lm)
    assert model.spellings is not None
    if not phones and (numbers := token_words(tokens, model.spellings, model.name)):
        if isinstance(model, BackoffLm) and model.num_states == 1:
            logger.warning(
                "%s has only unigrams of tokens, which just make texts shorter; use a higher order",
                model.name,
            )
        return Vocabulary(tokens, Letters(tokens), model, [], has_lm=True, token_words=numbers)
    speller = phones or Letters(tokens, [x for x in model.spellings if x[:1] not in "<[!#"])
    vocabulary = _of_words(tokens, speller, model)
    _check_spellable(vocabulary.words, speller, model.name)
    return vocabulary


def _of_words(tokens: Tokens, speller: Speller, lm: BackoffLm | KenLm) -> Vocabulary:
    words = ["" if word in NOT_WORDS else word for word in lm.spellings or ()]
    words = normalized(speller.recase("\0".join(words))).split("\0")
    return Vocabulary(tokens, speller, lm, words, has_lm=True)


def sentence_vocabulary(tokens: Tokens, speller: Speller, sentences: Iterable[str]) -> Vocabulary:
    """One of these, or silence. Their words come out as they are written."""
    try:
        return _tree(tokens, speller, [[], *map(str.split, sentences)])
    except UtteranceError as error:
        raise KjuicerError(f"grammar: {error}") from None


def transcript_vocabulary(tokens: Tokens, speller: Speller, words: Sequence[str]) -> Vocabulary:
    """Exactly these words, but for those that are only punctuation."""
    return _tree(tokens, speller, [words])


def grammar_vocabulary(
    speller: Speller, grammar: CompiledGrammar, dictation: Vocabulary
) -> Vocabulary:
    """Any <dictation> has the LM of that vocabulary."""
    automaton, forms = grammar.automaton, grammar.automaton.spellings or []
    if not has_dictation(automaton):
        words = [grammar.spellings[form] for form in forms]
        return Vocabulary(dictation.tokens, speller, automaton, words, grammar_texts=forms)
    if not dictation.has_lm or dictation.is_grammar:
        raise KjuicerError(f"{automaton.name}: <dictation> needs an LM; give the language an lm")
    if dictation.has_token_lm:
        raise KjuicerError(f"{automaton.name}: <dictation> needs an LM of whole words")
    if dictation.kenlm:
        with located(dictation.kenlm.name):
            dictation = _of_words(
                dictation.tokens, dictation.speller, BackoffLm.from_ngrams(dictation.kenlm.ngrams())
            )
    words = list(dictation.words)
    number_of = {word: number for number, word in enumerate(words)}
    form_of = {grammar.spellings[form]: form for form in forms[:-1]}
    for word in form_of:
        if number_of.setdefault(word, len(words)) == len(words):
            words.append(word)
    lm = with_dictation(automaton, [number_of[word] for word in form_of], dictation.lm)
    texts = [form_of.get(word, word) for word in words]
    return Vocabulary(dictation.tokens, speller, lm, words, has_lm=True, grammar_texts=texts)


def _tree(tokens: Tokens, speller: Speller, sentences: Iterable[Sequence[str]]) -> Vocabulary:
    automaton = sentence_tree(filter(speller.spoken, sentence) for sentence in sentences)
    texts = automaton.spellings or []
    words = [speller.spoken(text) for text in texts]
    for text, word in zip(texts, words, strict=True):
        if not speller.can_spell(word):
            raise UtteranceError(f"{speller.name} cannot spell '{text}'; {speller.remedy}")
    return Vocabulary(tokens, speller, automaton, words, grammar_texts=texts)


def _check_spellable(words: Sequence[str], speller: Speller, lm_name: str) -> None:
    """Judges by a sample. A small lexicon whose words the LM knows is fine."""
    known = [word for word in words if word and word[0] not in "<["]
    if speller.listed and len(set(known) & set(speller.listed)) >= _MOST * len(speller.listed):
        return
    sample = known[:: len(known) // _WORDS_CHECKED + 1]
    failed = [word for word in sample if not speller.can_spell(word)]
    share = 1 - len(failed) / len(sample) if sample else 0.0
    fault = f"{speller.name} can spell {share:.0%} of its words, and not {' '.join(failed[:5])}"
    if share < _NEARLY_NONE and not set(known) & set(speller.listed):
        raise KjuicerError(
            f"{lm_name}: {fault}. Use an LM of whole words in the model's language and script; "
            "if the tokens are phones, give a lexicon of the LM's words"
        )
    if share < _MOST:
        logger.warning("%s: %s; such words cannot be heard", lm_name, fault)
