"""An acoustic model of the Montreal Forced Aligner, as a kind of system.

It is a GMM system with no graph and no words. Its LDA is lda.mat, and meta.json has its settings.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.io.matrix import load_matrix
from kjuicer.io.symbols import SymbolTable

if TYPE_CHECKING:
    from kjuicer.asr.aligning.base import Aligning
    from kjuicer.graph.phonetics import Phonetics
    from kjuicer.interop.mfa.meta import Meta

_ONLY_KALDIS = ("final.mat", "cmvn_opts", "conf")


class MfaSystem(KaldiSystem):
    @classmethod
    def fits(cls, directory: Path) -> bool:
        is_model = all((directory / name).is_file() for name in ("meta.json", "final.mdl"))
        return is_model and not any((directory / name).exists() for name in _ONLY_KALDIS)

    @cached_property
    def _meta(self) -> "Meta":
        from kjuicer.interop.mfa.meta import Meta

        return Meta(self.directory / "meta.json")

    @cached_property
    def _front_end(self) -> tuple[Extractor, FeaturePipeline]:
        lda = self.directory / "lda.mat"
        return self._meta.front_end(self.model.dim, load_matrix(lda) if lda.exists() else None)

    def own_extractor(self) -> Extractor:
        return self._front_end[0]

    @cached_property
    def pipeline(self) -> FeaturePipeline:
        return self._front_end[1]

    def corpus(self, data: Any) -> Corpus:
        """MFA's features are not Kaldi's usual ones, so stored ones serve only with no audio."""
        corpus = Corpus(data, extractor=self.extractor)
        has_audio = corpus.storage.recordings or corpus.storage.rendered
        return corpus if has_audio else super().corpus(data)

    def check_graph_dir(self) -> None:
        if not self.graph_dir.is_dir():
            raise self._no_words()
        super().check_graph_dir()

    def _no_words(self) -> KjuicerError:
        return KjuicerError(
            f"{self.directory} is an MFA model, which has no words of its own; give it with its "
            "dictionary to kjuicer align-corpus or to Aligner"
        )

    def aligner(self, lang_dir: Path | None, options: Mapping[str, Any]) -> "Aligning":
        if lang_dir is None:
            self.check_graph_dir()
        return super().aligner(lang_dir, options)

    def with_dictionary(self, dictionary: Path) -> "Phonetics":
        from kjuicer.graph.dictionary_phonetics import DictionaryPhonetics

        if (table := self.directory / "phones.txt").exists():
            phones = SymbolTable.read(table)
        else:
            phones = self._meta.phones(len(self.transitions.topology.phones))
        return DictionaryPhonetics(self.units, dictionary, phones, self._meta.pauses())
