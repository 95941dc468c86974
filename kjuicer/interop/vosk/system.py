"""A Vosk model's folder as a `System`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kjuicer.acoustic.ivector.options import IvectorConfig, IvectorOptions
from kjuicer.asr.systems.online import ConfiguredSystem
from kjuicer.asr.systems.online_conf import OnlineConfig
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import read_extractor
from kjuicer.features.online_cmvn import OnlineCmvnPipeline
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import CmvnOptions, DeltaOptions
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.interop.vosk.config import read_model_config
from kjuicer.interop.vosk.layout import Layout
from kjuicer.io.cache import cached_arrays
from kjuicer.io.matrix import load_matrix
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.word_times import WordTimer
from kjuicer.lm.backoff import BackoffLm, lm_arrays, lm_of_arrays
from kjuicer.lm.files import load_lm
from kjuicer.log import logger
from kjuicer.search.graph import DecodingGraph, load_graph
from kjuicer.search.graph_dir import with_options

_LM_CACHE_VERSION = 1
_MAX_COUNT = 100.0  # Of the i-vector's statistics.


class VoskSystem(ConfiguredSystem):
    """Its files, features, beams and endpoint rules are those that Vosk would take."""

    @classmethod
    def fits(cls, directory: Path) -> bool:
        return Layout.find(directory) is not None

    @cached_property
    def layout(self) -> Layout:
        layout = Layout.find(self.directory)
        if layout is None:
            raise KjuicerError(
                f"{self.directory} is no Vosk model: it has neither am/final.mdl and "
                "conf/model.conf, nor final.mdl and mfcc.conf"
            )
        return layout

    @cached_property
    def config(self) -> OnlineConfig:
        layout = self.layout
        return read_model_config(
            None if layout.is_old else layout.required(layout.conf / "model.conf")
        )

    def default_graph_dir(self) -> Path:
        return self.layout.graph

    @cached_property
    def model_file(self) -> Path:
        options, layout = self.settings.decode, self.layout
        return Path(options.model or layout.required(layout.am / f"{options.iter or 'final'}.mdl"))

    @property
    def tree_dir(self) -> Path:
        return self.layout.am

    @property
    def noted_subsampling(self) -> int:
        return self.config.subsampling or 1

    def own_extractor(self) -> Extractor:
        conf = self.layout.conf
        path = self.layout.required(conf / "mfcc.conf", conf / "fbank.conf")
        extractor, pitch = read_extractor(path, path.stem), conf / "pitch.conf"
        if not pitch.exists():
            return extractor
        from kjuicer.features.with_pitch import append_pitch  # Pitch is slow to import.

        return append_pitch(extractor, pitch, tolerance=None)

    def ivector_config(self) -> IvectorConfig:
        folder = self.directory / "ivector"
        self.layout.required(folder / "final.ie")
        config = IvectorConfig.of_folder(folder, IvectorOptions(max_count=_MAX_COUNT))
        self.layout.required(folder / "splice.conf", folder / "splice_opts")
        for path in config.files:
            self.layout.required(path)
        return config

    @cached_property
    def pipeline(self) -> FeaturePipeline:
        none = CmvnOptions(norm_means=False), DeltaOptions(delta_order=0)
        stats = self.layout.am / "global_cmvn.stats"
        if stats.exists():
            return OnlineCmvnPipeline(*none, overall=load_matrix(stats))
        return FeaturePipeline(*none)

    def files(self) -> list[Path]:
        folders = [self.layout.conf, *(self.directory / name for name in ("ivector", "rescore"))]
        return super().files() + folders

    @property
    def script_defaults(self) -> dict[str, Any]:
        return self.config.search

    @property
    def search_defaults(self) -> dict[str, Any]:
        return self.config.search

    @property
    def _has_own_graph(self) -> bool:
        return self.graph_dir.resolve() == self.layout.graph.resolve()

    def open_graph(self) -> DecodingGraph:
        """The LM of rescore/ takes the place of the graph's own during the search, and so does
        one that the settings name."""
        if not self._has_own_graph:
            return super().open_graph()
        options, rescore = self.settings.lm, self.directory / "rescore"
        lm = options.lm or (rescore / "G.carpa").exists()
        graph = load_graph(self.graph_dir, self.transitions, bool(lm) and not options.old_lm)
        if (self.directory / "rnnlm").is_dir():
            logger.warning("%s is left unused: kjuicer has no RNNLM", self.directory / "rnnlm")
        if lm and not options.old_lm:
            bare, old = graph.composition.graph, None
            if not bare.is_dynamic and rescore.is_dir():
                old = _cached_lm(self.layout.required(rescore / "G.fst"), bare.symbols)
            new = Path(options.lm) if options.lm else _cached_lm(rescore / "G.carpa", None)
            graph = DecodingGraph.of(graph.composition.with_lm(new, old))
            options = replace(options, lm=None)
        return with_options(graph, options)

    @cached_property
    def timer(self) -> WordTimer:
        boundaries = self.layout.phones / "word_boundary.int"
        if not self._has_own_graph:
            return WordTimer(self.graph_dir, self.transitions)
        if boundaries.exists() or (self.graph_dir / "phones" / "align_lexicon.int").exists():
            return WordTimer(self.graph_dir, self.transitions, boundaries=boundaries)
        logger.warning("%s: no such file, so the words' times are rough", boundaries)
        return _RoughTimer(self.graph_dir, self.transitions, self.silence_phones)


class _RoughTimer(WordTimer):
    """It gives each word an equal share of the frames that are not silence."""

    def __init__(
        self, directory: Path, transitions: TransitionModel, silence: Sequence[int]
    ) -> None:
        super().__init__(directory, transitions)
        self._is_speech = ~np.isin(transitions.phone, silence)

    def frames(
        self, path: Hypothesis, added: Sequence[tuple[int, tuple[int, ...]]] = ()
    ) -> list[tuple[int, int]]:
        speech, end = np.flatnonzero(self._is_speech[path.alignment]), len(path.alignment)
        shares = np.array_split(speech, len(path.words)) if len(path.words) else []
        return [(int(own[0]), int(own[-1]) + 1) if len(own) else (end, end) for own in shares]


def _cached_lm(path: Path, words: SymbolTable | None) -> BackoffLm:
    """G.fst or G.carpa, with the ids of the graph's words."""

    def read() -> dict[str, Any]:
        lm = load_lm(path, words)
        if lm.spellings is not None:
            raise KjuicerError(f"{path}: expected Kaldi's format; give any other LM by --lm")
        return lm_arrays(lm)

    backoff = words.get("#0") if words else None  # All that the result owes to the words.
    arrays = cached_arrays(f"lm-{backoff}", _LM_CACHE_VERSION, [path], read)
    return lm_of_arrays(arrays, str(path))
