"""From audio and its transcript to the times of the words and phones."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kjuicer.asr.aligning.align import align_text
from kjuicer.asr.audio import recording_of
from kjuicer.asr.result import Alignment
from kjuicer.asr.systems.kinds import system_of
from kjuicer.errors import KjuicerError, located
from kjuicer.io.words import Word, moved
from kjuicer.language.readings import checked_locale
from kjuicer.options import field_kinds
from kjuicer.search.forced_options import AlignOptions
from kjuicer.search.options import SearchOptions

if TYPE_CHECKING:
    from torch import nn


class Aligner:
    """Finds where each word and phone of a transcript is said. Threads may share one.

    Args:
        model_dir: as for `Recognizer`. A CTC model's tokens stand for the phones.
        lang_dir: a Kaldi system's lang directory, or a dictionary's file, to pronounce the
            words. By default they are as in the model's graph, or spelled by a CTC model.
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
        self._aligning = self._system.aligner(None if lang_dir is None else Path(lang_dir), own)

    def align(
        self,
        audio: Any,
        text: str | Sequence[str],
        *,
        loose: bool = False,
        locale: str = "en",
        centered: bool = False,
    ) -> Alignment:
        """Align one recording. Raises `UtteranceError` if the transcript does not fit it.

        Args:
            audio: as for `Recognizer.transcribe`.
            text: the transcript as people write it, or a list of its words. A word that the
                lexicon lacks is pronounced from its spelling, with a warning.
            loose: whether to leave out text that is not spoken and speech that is not written.
            locale: the language in which digits are read.
            centered: whether a frame lies around the middle of its window. In Kaldi's times it
                starts where the window does, which puts a GMM's words 7.5 ms early.
        """
        recording = recording_of(audio, self._system.rate)
        shift = self._system.frame_shift
        with located(recording.name):
            scores = self._system.audio_scores(recording.audio(), recording.name)
            found = align_text(self._aligning, text, scores, shift, loose, checked_locale(locale))
        center = self._system.extractor.first_center if centered else None
        return found if center is None else _later(found, center - shift / 2)


def _later(alignment: Alignment, seconds: float) -> Alignment:
    def later(words: list[Word]) -> list[Word]:
        return [replace(own, start=max(own.start, 0.0)) for own in moved(words, seconds)]

    return replace(alignment, words=later(alignment.words), phones=later(alignment.phones))
