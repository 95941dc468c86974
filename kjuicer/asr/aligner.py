"""From audio and its transcript to the times of the words and phones."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.audio import one_utterance
from kjuicer.asr.ctc.system import CtcSystem
from kjuicer.asr.kinds import system_of
from kjuicer.asr.result import Alignment
from kjuicer.asr.system import System
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.fst import Fst
from kjuicer.log import logger
from kjuicer.options import field_kinds
from kjuicer.search.forced import ForcedSearch
from kjuicer.search.forced_options import AlignOptions
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores, checked_scores

if TYPE_CHECKING:
    from torch import nn

_FULL_SCALES = "--transition-scale=1.0 --acoustic-scale=1.0 --self-loop-scale=1.0"


class Aligner:
    """Finds where each word and phone of a transcript is said. Threads may share one.

    Args:
        model_dir: a model's folder: a GMM, buried Markov or nnet3 system, with its tree. Or a
            Hugging Face CTC model, whose tokens stand for the phones.
        lang_dir: the lang directory, whose lexicon pronounces the words. A CTC model takes none.
        network, device: as for `Recognizer`.
        **options: `beam`, `retry_beam`, `boost_silence` and `scale_opts`, as ``kjuicer align`` has
            them, and `Recognizer`'s options of the model, such as `feature_config`.

    Example::

        aligner = kjuicer.Aligner("exp/tri1", "data/lang")
        for word in aligner.align("a.flac", "ERASE C Q Q F SEVEN").words:
            print(word.text, word.start, word.end)
    """

    def __init__(
        self,
        model_dir: str | Path,
        lang_dir: str | Path | None = None,
        *,
        network: "nn.Module | str | Path | None" = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        own = {name: options.pop(name) for name in field_kinds(AlignOptions()) if name in options}
        for name in sorted(options.keys() & {*field_kinds(SearchOptions()), "lm", "boost"}):
            raise KjuicerError(f"{name} is an argument of Recognizer, not of Aligner")
        self._system = system_of(model_dir, options, network, device)
        if isinstance(self._system, CtcSystem):
            self._system.check_aligning(lang_dir, own)
            return
        self._transcripts = self._system.transcripts(None if lang_dir is None else Path(lang_dir))
        self._options = suited(self._system, AlignOptions(**own), own)

    def align(self, audio: Any, text: str | Sequence[str]) -> Alignment:
        """Align one recording. Raises `UtteranceError` if the transcript does not fit it.

        Args:
            audio: as for `Recognizer.transcribe`.
            text: the transcript, or a list of its words. A word that the lexicon lacks is aligned
                as the unknown word, with a warning.
        """
        words = text.split() if isinstance(text, str) else list(text)
        system, extractor = self._system, self._system.extractor
        corpus = Corpus(one_utterance(audio, extractor.sample_frequency), extractor=extractor)
        (name,), source = corpus.utterances, system.scores(corpus)
        if isinstance(system, CtcSystem):
            with located(name):
                return system.align(words, source.scores(name))
        transcripts = self._transcripts
        if unknown := transcripts.unknown(words):
            logger.warning("not in the lexicon: %s", " ".join(unknown[:10]))
        silence = transcripts.optional_silence if self._options.boost_silence != 1 else []
        with located(name):
            search = ScoreAligner(system, self._options, silence)
            ids = search.align(transcripts.graph(words), source.scores(name))
            shift = source.frame_shift
            return Alignment(
                transcripts.words(words, ids, shift), transcripts.phones(ids, shift), ids
            )


def suited(system: System, options: AlignOptions, given: Iterable[str]) -> AlignOptions:
    """A model that is decoded at full scale, as a chain model is, is aligned so by default."""
    if "scale_opts" not in given and system.search_defaults.get("acoustic_scale") == 1:
        return replace(options, scale_opts=_FULL_SCALES)
    return options


class ScoreAligner:
    """Aligns the scores of any system. Give each thread its own."""

    def __init__(self, system: System, options: AlignOptions, silence: Sequence[int]) -> None:
        self._num_pdfs = system.transitions.num_pdfs
        self.search = ForcedSearch(system.transitions, lambda scores: scores, options, silence)

    def align(self, graph: Fst, chunks: Iterable[Scores]) -> NDArray[np.int32]:
        """A transition-id for each frame."""
        scores = np.concatenate([checked_scores(chunk, self._num_pdfs) for chunk in chunks])
        return self.search.best_path(graph, scores)
