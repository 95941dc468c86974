"""The public decoder of CTC scores."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kjuicer.asr.ctc.results import CtcReader
from kjuicer.asr.ctc.tuning import Tuning, tune, units
from kjuicer.asr.reopening import Reopenable
from kjuicer.asr.result import Alignment, Result
from kjuicer.errors import KjuicerError
from kjuicer.io.words import joined
from kjuicer.language.grammar import checked_sentences
from kjuicer.options import with_arguments
from kjuicer.search.batch import map_batch
from kjuicer.search.ctc.hot_words import HotWords, HotWordSource, with_bonuses
from kjuicer.search.ctc.lm_folder import lm_weights
from kjuicer.search.ctc.options import CtcOptions
from kjuicer.search.ctc.search import CtcSearch, best_words, checked_token_scores
from kjuicer.search.ctc.spelling import LexiconSource
from kjuicer.search.ctc.token_files import Listing
from kjuicer.search.ctc.tokens import Tokens, TokenSource
from kjuicer.search.ctc.vocabulary import open_vocabulary, sentence_vocabulary
from kjuicer.search.scores import Scores


class CtcDecoder(Reopenable):
    """Turns the output of any CTC model into words, with an LM. Threads may share one.

    It can be pickled, as for a pool of processes, each of which then reads the files again.

    Args:
        tokens: one for each column of the scores: a list, a dict from token to column, a Hugging
            Face tokenizer, or a file such as vocab.json, tokenizer.json or tokens.txt. They may be
            letters with a word separator, pieces of words, ideographs, or phones.
        lm: an ARPA file, a KenLM binary, the output of ``kjuicer compile-lm``, G.fst with words.txt
            beside it, or a language_model folder, whose weights are then the defaults. It is over
            words or over the tokens, in any letter case. With none, it is a plain CTC search.
        lexicon: for phones: a file with a word and its tokens on each line, or a dict such as
            ``{"READ": ["R IY D", "R EH D"]}``. Then only its words are heard.
        grammar: in place of an LM, the only sentences to hear, besides silence.
        blank: the blank's name or column. By default it has a usual name, such as <blk> or <pad>,
            or else it is a last column with no token, as in NeMo.
        separator: the token between words, or "" for none. By default "|", a space or <space>.
        special: the tokens that count as the blank. By default those in <> or [].
        frame_shift: seconds between frames of scores.
        **options: fields of `CtcOptions`, such as `lm_weight`, `word_bonus` and `beam`.

    Attributes:
        options: the `CtcOptions`, which may be replaced between utterances.

    Example::

        decoder = kjuicer.CtcDecoder("vocab.json", lm="lm.arpa.gz")
        result = decoder.decode(logits, hot_words=["kjuicer"])
        print(result.text, result.words[0].start, result.nbest(3))
    """

    def __init__(
        self,
        tokens: TokenSource,
        lm: str | Path | None = None,
        *,
        lexicon: LexiconSource | None = None,
        grammar: Iterable[str] | None = None,
        blank: str | int | None = None,
        separator: str | None = None,
        special: Iterable[str] | None = None,
        frame_shift: float = 0.02,
        **options: Any,
    ) -> None:
        if not (isinstance(frame_shift, int | float | np.floating) and 0 < frame_shift < math.inf):
            raise KjuicerError(f"frame_shift must be seconds above 0, not {frame_shift!r}")
        if lm is not None and grammar is not None:
            raise KjuicerError("give lm or grammar, not both; to favour phrases, use hot_words")
        self.options: CtcOptions = _changed(CtcOptions(), lm_weights(lm) | options)
        self.frame_shift: float = frame_shift
        special = None if special is None else {*special}
        sentences = None if grammar is None else checked_sentences(grammar)
        self._tokens = Tokens(tokens, blank, separator, special)
        self._vocabulary = open_vocabulary(self._tokens, lm, lexicon)
        if sentences is not None:
            self._vocabulary = sentence_vocabulary(
                self._tokens, self._vocabulary.speller, sentences
            )
        arguments = {
            "tokens": Listing(self._tokens.names, marks=self._tokens.marks),
            "lm": lm,
            "lexicon": lexicon,
            "grammar": sentences,
            "blank": self._tokens.blank,
            "separator": separator,
            "special": special,
            "frame_shift": frame_shift,
        }
        self._remember(CtcDecoder.__init__, arguments, files={"lm", "lexicon"})

    @property
    def _reader(self) -> CtcReader:
        return CtcReader(self._tokens, self.frame_shift)

    def decode(
        self, scores: Scores, *, hot_words: HotWordSource | None = None, **options: Any
    ) -> Result:
        """Recognize one utterance.

        Args:
            scores: [frames, tokens] logits or log-probabilities, as an array, or as a tensor of
                any precision on any device.
            hot_words: words and phrases to favour, which need not be in the LM: a list, or a dict
                with the bonus of each.
            **options: fields of `CtcOptions`, for this call only.
        """
        stream = self.stream(hot_words=hot_words, **options)
        stream.feed(scores)
        return stream.finish()

    def decode_text(
        self, scores: Scores, *, hot_words: HotWordSource | None = None, **options: Any
    ) -> str:
        """The text of `decode` alone, which is faster: no lattice, times or confidences.

        Args:
            scores, hot_words, **options: as for `decode`.
        """
        settings = self._settings(hot_words, options | {"lattice_beam": 0.0})
        search = CtcSearch(self._vocabulary, *settings)
        search.advance(scores)
        lattice = search.lattice(determinize=False)
        return joined(best_words(lattice, search.acoustic_scale))

    def decode_batch(
        self,
        scores: "Scores | Sequence[Scores]",
        lengths: ArrayLike | None = None,
        *,
        hot_words: HotWordSource | None = None,
        num_threads: int | None = None,
        **options: Any,
    ) -> list[Result | None]:
        """Recognize [batch, frames, tokens] scores, or a list of matrices, on all cores.

        `lengths` gives the frames of each before padding. One that fails is logged, and is None.

        Args:
            scores, hot_words, **options: as for `decode`, for each utterance.
            num_threads: by default, one for each core.

        Example::

            texts = [result.text for result in decoder.decode_batch(logits, lengths)]
        """
        settings = self._settings(hot_words, options)

        def decode(utterance: Scores) -> Result:
            search = CtcSearch(self._vocabulary, *settings)
            search.advance(utterance)
            return self._reader.result(search.lattice(), search.acoustic_scale)

        return map_batch(decode, scores, lengths, num_threads)

    def stream(self, *, hot_words: HotWordSource | None = None, **options: Any) -> "CtcStream":
        """Start an utterance whose scores come in chunks. The arguments are those of `decode`.

        Args:
            hot_words, **options: they hold for the whole utterance.

        Example::

            stream = decoder.stream()
            for chunk in chunks:
                stream.feed(chunk)
                print(stream.partial().text)
            result = stream.finish()
        """
        search = CtcSearch(self._vocabulary, *self._settings(hot_words, options))
        return CtcStream(search, self._reader)

    def align(
        self, scores: Scores, text: str, *, loose: bool = False, locale: str = "en"
    ) -> Alignment:
        """Find the times of the words of a transcript, and of their tokens as its `phones`.

        Args:
            scores: as for `decode`.
            text, loose, locale: as for `Aligner.align`.

        Example::

            for word in decoder.align(logits, "Hello, world!").words:
                print(word.text, word.start, word.end)
        """
        from kjuicer.asr.aligning.align import align_text
        from kjuicer.asr.aligning.ctc import CtcAligning

        aligning = CtcAligning(self._tokens, self._vocabulary.speller)
        checked = checked_token_scores(scores, self._tokens)
        return align_text(aligning, text, [checked], self.frame_shift, loose, locale)

    def tune(
        self,
        scores: "Scores | Sequence[Scores]",
        texts: Sequence[str],
        lengths: ArrayLike | None = None,
    ) -> Tuning:
        """Set `lm_weight` and `word_bonus` to the values that make the fewest errors on these.

        `scores` and `lengths` are as for `decode_batch`, and `texts` has their transcripts. The
        result has both values, and the error rate as `wer` and `wer_before`.

        Example::

            print(decoder.tune(dev_logits, dev_texts))
        """
        if not self._vocabulary.has_lm:
            raise KjuicerError("there is no weight to tune; give the decoder an lm")
        if isinstance(texts, str) or len(texts) != len(scores):
            raise KjuicerError(f"texts must be a list of {len(scores)}, one for each utterance")
        spoken = self._vocabulary.speller.spoken
        references = [units(" ".join(map(spoken, text.split()))) for text in texts]
        if not any(references):
            raise KjuicerError("the texts have no words to tune on")
        best = tune(
            lambda o: self.decode_batch(scores, lengths, **vars(o)), references, self.options
        )
        values = {"lm_weight": best.lm_weight, "word_bonus": best.word_bonus}
        self.options = _changed(self.options, values)
        return best

    def _settings(
        self, hot_words: HotWordSource | None, changes: dict[str, Any]
    ) -> tuple[CtcOptions, HotWords]:
        options = _changed(self.options, changes)
        scale = 1 / options.lm_weight if self._vocabulary.has_lm else 1.0  # To a graph cost.
        bonuses = with_bonuses(hot_words, options.hot_word_bonus)
        scaled = {phrase: bonus * scale for phrase, bonus in bonuses.items()}
        return options, HotWords(self._vocabulary, scaled)


class CtcStream:
    """One utterance in chunks, from `CtcDecoder.stream`. The chunks' sizes change no result."""

    def __init__(self, search: CtcSearch, reader: CtcReader) -> None:
        self._search = search
        self._reader = reader
        self._lock = Lock()

    def feed(self, scores: Scores) -> None:
        """Search the next [frames, tokens] scores."""
        with self._lock:
            self._search.advance(scores)

    def partial(self) -> Result:
        """The best words so far, with no confidences. The last may be unfinished."""
        with self._lock:
            return self._reader.partial_result(self._search.partial(), self._search.acoustic_scale)

    def finish(self) -> Result:
        """The result, if the utterance ends here."""
        with self._lock:
            return self._reader.result(self._search.lattice(), self._search.acoustic_scale)


_THEIR_NAMES = {
    "alpha": "lm_weight",
    "beta": "word_bonus",
    "beam_width": "max_active",
    "hotwords": "hot_words",
    "hotword_weight": "hot_word_bonus",
    "kenlm_model_path": "lm",
}


def _changed(options: CtcOptions, changes: dict[str, Any]) -> CtcOptions:
    for name in sorted(changes.keys() & _THEIR_NAMES.keys()):
        raise KjuicerError(f"pyctcdecode's {name} is called {_THEIR_NAMES[name]} here")
    changed: Any = with_arguments([options], changes)[0] if changes else options
    return changed
