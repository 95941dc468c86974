"""A folder that Kaldi's training scripts leave, with GMMs or a network, as a kind of system."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.options import IvectorConfig, check_same_extractor
from kjuicer.acoustic.ivector.stream import extract
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.kinds import NNET3, load_model, model_kind
from kjuicer.acoustic.model_dir import (
    NNET3_SEARCH,
    noted_subsampling,
    raw_network,
    transitions_beside,
)
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.asr.features import ModelFeatures
from kjuicer.asr.ivectors import ExtractedIvectors, IvectorSource, stored_ivectors
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.scores import FrontEnd, LiveScores, ScoreStream
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.posteriors import PosteriorSource, network_files, posterior_corpus
from kjuicer.asr.scores import ModelScores, ScoreSource
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.asr.systems.graph_language import GraphLanguage, HmmSystem, graph_of_words
from kjuicer.asr.systems.matching import check_pdfs, check_phones
from kjuicer.data.audio import Audio
from kjuicer.data.audio_files import Waveform
from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import joined
from kjuicer.errors import KjuicerError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.fit import check_fit
from kjuicer.features.kinds import find_extractor, read_extractor, recorded_extractor
from kjuicer.features.pipeline import FeaturePipeline, read_transforms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.lattice.word_times import WordTimer, read_phone_list, read_word_boundaries
from kjuicer.log import logger
from kjuicer.options import flag
from kjuicer.search.ctc.options import CtcModelOptions
from kjuicer.search.graph import DecodingGraph, graph_file
from kjuicer.search.graph_dir import open_graph, with_options
from kjuicer.search.scores import Scores

if TYPE_CHECKING:
    from torch import nn

    from kjuicer.acoustic.model import AcousticModel
    from kjuicer.asr.aligning.base import Aligning
    from kjuicer.graph.phonetics import Phonetics

_USUAL_SHIFT = 0.01
_CHAIN_SUBSAMPLING = 3


class KaldiSystem(HmmSystem):
    """Other folders of HMM systems are subclasses, which override the parts that differ.

    Beyond a `System`'s members it has `model`, `transitions` and the like, for the steps that only
    such a system can do.
    """

    def __init__(
        self,
        directory: Path,
        settings: DecodeSettings,
        *,
        graph_dir: Path | None = None,
        network: "nn.Module | None" = None,
        device: str | None = None,
        unadapted: bool = True,
    ) -> None:
        """A `network` scores in place of final.mdl: on `device`, or with None where it is.

        If `unadapted`, a SAT system that is given no transforms scores with its final.alimdl.
        """
        super().__init__(directory, settings)
        self.graph_dir = self.default_graph_dir() if graph_dir is None else graph_dir
        self._network, self._network_device, self._unadapted = network, device, unadapted
        self._fitting: set[tuple[Path, Extractor | None]] = set()

    @classmethod
    def fits(cls, directory: Path) -> bool:
        return True

    def default_graph_dir(self) -> Path:
        return self.directory / "graph"

    # The acoustic model.

    @property
    def has_own_scores(self) -> bool:
        """Whether the model file scores the frames, and not the user's network or posteriors."""
        return self._network is None and not self.settings.network.is_given

    @property
    def _is_ctc(self) -> bool:
        """A CTC graph has its own transition model."""
        return all((self.graph_dir / name).exists() for name in ("tokens.txt", "final.mdl"))

    @cached_property
    def model_file(self) -> Path:
        """It has the transition model, and unless the network is raw, what scores the frames."""
        return transitions_beside(self._raw_file) if self._raw_file else self._named_file

    @cached_property
    def _raw_file(self) -> Path | None:
        return raw_network(self._named_file)

    @property
    def _named_file(self) -> Path:
        options = self.settings.decode
        if options.model or options.iter:
            return Path(options.model or self.directory / f"{options.iter}.mdl")
        if self._is_ctc:
            return self.graph_dir / "final.mdl"
        unadapted = self.directory / "final.alimdl"
        if self._unadapted and not options.transform_dir and unadapted.exists():
            return unadapted
        return self.directory / "final.mdl"

    @cached_property
    def kind(self) -> str | None:
        """Which of `acoustic.kinds.KINDS` scores the frames, or None."""
        if not self.has_own_scores:
            return None
        return NNET3 if self._raw_file else model_kind(self.model_file)

    @cached_property
    def transitions(self) -> TransitionModel:
        return TransitionModel.load(self.model_file)

    @cached_property
    def tree(self) -> Tree:
        return Tree.load(self.tree_dir / "tree")

    @property
    def noted_subsampling(self) -> int | None:
        return noted_subsampling(self.directory)

    @cached_property
    def subsampling(self) -> int:  # type: ignore[override]
        if self._network is not None and hasattr(self._network, "score_batch"):  # A Hybrid.
            return int(self._network.subsampling)  # type: ignore[arg-type]
        if self.kind not in (None, NNET3):
            return 1
        factor = self.settings.decode.frame_subsampling_factor
        if factor := factor or self.noted_subsampling:
            return factor
        forward_pdfs, loop_pdfs = self.transitions.tuples[:, 2:].T
        if self.kind != NNET3 or (forward_pdfs == loop_pdfs).all():
            return 1
        logger.warning(
            "%s is a chain model with no frame_subsampling_factor beside it; taking the usual %d",
            *(self.model_file, _CHAIN_SUBSAMPLING),
        )
        return _CHAIN_SUBSAMPLING

    @cached_property
    def model(self) -> "AcousticModel":
        device, options = self.settings.decode.device, self.settings.network
        is_nnet3 = self.has_own_scores and self.kind == NNET3
        if not is_nnet3 and self.settings.decode.precision not in ("float32", "auto"):
            raise KjuicerError("--precision is for nnet3 and Hugging Face models; leave it out")
        if self.has_own_scores:
            if self.kind is None:
                what = f"{self.graph_dir} is a CTC graph" if self._is_ctc else None
                what = what or f"{self.model_file} has HMMs but scores no frames"
                raise KjuicerError(f"{what}; give --network or --posteriors")
            if self.kind == NNET3:
                return self._nnet3_model()
            return load_model(self.model_file, device, self.subsampling)
        from kjuicer.acoustic.hybrid_model import NetworkModel

        if self._network is None:
            return NetworkModel.load(self.transitions, options, device, self.subsampling)
        return NetworkModel.of(
            self.transitions, self._network, self._network_device, self.subsampling
        )

    def _nnet3_model(self) -> "AcousticModel":
        from kjuicer.acoustic.model import checked_device
        from kjuicer.acoustic.nnet3.model import Nnet3Model

        device = self.settings.decode.device
        if self._raw_file:
            raw = Nnet3Model.from_raw(self._raw_file, self.transitions, self.subsampling)
            model = raw if device == "cpu" else raw.to(checked_device(device))
        else:
            model = load_model(self.model_file, device, self.subsampling)
        assert isinstance(model, Nnet3Model)
        return replace(model, chunks=self.chunks, precision=self.settings.decode.precision)

    @property
    def chunks(self) -> ChunkOptions:
        return self.settings.chunks

    # Features and scores.

    @cached_property
    def extractor(self) -> Extractor:
        config = self.settings.decode.feature_config
        extractor = read_extractor(Path(config)) if config else self.own_extractor()
        return replace(extractor, allow_downsample=True, allow_upsample=True)

    def own_extractor(self) -> Extractor:
        return find_extractor(self.directory)

    @cached_property
    def pipeline(self) -> FeaturePipeline:
        return self.model.pipeline(self.directory)

    @cached_property
    def frame_shift(self) -> float:
        """Seconds between frames of scores, for features that do not say their own."""
        try:
            shift = self.extractor.frame_shift / 1000
        except KjuicerError:  # No conf file is at hand.
            shift = _USUAL_SHIFT
        return shift * self.subsampling

    def corpus(self, data: Any) -> Corpus:
        if self.settings.network.posteriors:
            return posterior_corpus(Corpus(data, self.directory), self.settings.network)
        if self.settings.decode.feature_config:
            return Corpus(data, extractor=self.extractor)
        return Corpus(data, self.directory)

    def audio_scores(self, audio: Audio, name: str) -> Iterator[Scores]:
        if not self.can_stream or self.model.second_dim:  # They need more than the audio.
            corpus = Corpus(Waveform(name, audio), extractor=self.extractor)
            yield from self.scores(corpus).scores(name)
            return
        if self.settings.decode.feature_config and self.has_own_scores:
            self._check_features(Path(self.settings.decode.feature_config), self.extractor)
        features = self.extractor(audio.samples, audio.rate)
        ivectors = None
        if self.ivector_model is not None:
            vectors, _ = extract(self.ivector_model, features)
            ivectors = Ivectors(vectors, self.ivector_model.config.ivector_period)
        yield from self.model.scores(self.pipeline(features), ivectors)

    def feature_scores(
        self, features: NDArray, cmvn: NDArray | None, second_stream: NDArray | None
    ) -> Iterator[Scores]:
        frames = self.pipeline(features, cmvn)
        if second_stream is not None:
            frames = joined(frames, second_stream, self.model.second_dim)
        return self.model.scores(frames)

    def scores(self, corpus: Corpus) -> ScoreSource:
        if self.settings.network.posteriors:
            shift = (corpus.storage.frame_shift or _USUAL_SHIFT) * self.subsampling
            options = self.settings.network
            return PosteriorSource(self.model_file, options, shift, corpus.utterances)
        if self.has_own_scores:
            try:
                extractor = corpus.extractor
            except KjuicerError as error:  # Stored features can be used whatever a conf file holds.
                logger.debug("cannot tell whether the features fit the model: %s", error)
            else:
                self._check_features(corpus.path, extractor, corpus.frame_shift)
        folder = self.settings.decode.transform_dir
        transforms = read_transforms(Path(folder)) if folder else None
        features = ModelFeatures(corpus, self.pipeline, transforms, self.model.second_dim)
        return ModelScores(corpus, self.model, features, self._ivectors(corpus))

    def score_stream(self, rate: int, options: StreamOptions) -> ScoreStream:
        if not self.can_stream:
            raise KjuicerError(
                "a stream has no stored --posteriors, --transform-dir or --online-ivector-dir"
            )
        front = FrontEnd(self.extractor, self.pipeline, self.model, self.ivector_model)
        return LiveScores(rate, front, options, self.silence_phones)

    def check(self) -> None:
        if not self.settings.network.posteriors:
            _ = self.model
        if self.settings.decode.ivector_extractor:
            _ = self.ivector_model

    def ivector_config(self) -> IvectorConfig | None:
        """That of the folder's own extractor, if it has one."""
        folder = self.directory / "ivector_extractor"
        return IvectorConfig.of_folder(folder) if folder.is_dir() else None

    @cached_property
    def ivector_model(self) -> IvectorModel | None:
        """The extractor, if the model takes i-vectors."""
        given, wanted = self.settings.decode.ivector_extractor, self.model.ivector_dim
        if not (given or wanted):
            return None
        config = IvectorConfig.of_folder(Path(given)) if given else self.ivector_config()
        if config is None:
            raise KjuicerError(
                f"{self.model_file} takes i-vectors of dimension {wanted}; give their extractor's "
                "folder with --ivector-extractor, or stored ones with --online-ivector-dir"
            )
        check_same_extractor(Path(config.ivector_extractor).parent, self.directory)
        model = IvectorModel.load(config)
        if model.dim != wanted:
            raise KjuicerError(
                f"{config.ivector_extractor} gives i-vectors of dimension {model.dim}, but "
                f"{self.model_file} takes {wanted or 'none'}; use the model's own extractor"
            )
        with located(self.model_file):
            model.check_features(self.model.dim)
        return model

    def _ivectors(self, corpus: Corpus) -> IvectorSource | None:
        if folder := self.settings.decode.online_ivector_dir:
            check_same_extractor(Path(folder), self.directory)
            return stored_ivectors(Path(folder))
        return None if self.ivector_model is None else ExtractedIvectors(self.ivector_model, corpus)

    def _check_features(
        self, source: Path, extractor: Extractor | None, frame_shift: float | None = None
    ) -> None:
        """Once for each source of features, though a program may decode from it many times."""
        if (source, extractor) in self._fitting:
            return
        try:
            recorded_extractor(self.directory)
        except KjuicerError as error:  # Stored features can be used whatever a conf file holds.
            logger.debug("cannot tell whether the features fit the model: %s", error)
            return
        shift = frame_shift or self.extractor.frame_shift / 1000
        check_fit(source, extractor, shift, self.directory)
        self._fitting.add((source, extractor))

    def files(self) -> list[Path]:
        options = self.settings.decode
        files = [self._raw_file or self.model_file, self.directory, Path("conf")]
        files += network_files(self.settings.network)
        if options.transform_dir:
            files += numbered_files(Path(options.transform_dir), "trans.JOB").values()
        others = (options.online_ivector_dir, options.feature_config, options.ivector_extractor)
        return files + [Path(name) for name in others if name]

    def advice(self) -> list[str]:
        path, found = self.model_file, []
        is_sat = path.name != "final.alimdl" and path.with_name("final.alimdl").exists()
        if is_sat and self.has_own_scores and not self.settings.decode.transform_dir:
            found.append(f"{path} is a SAT model, and has no transforms; use decode-fmllr")
        wants_full_scale = self.search_defaults.get("acoustic_scale") == 1
        if wants_full_scale and self.settings.search.acoustic_scale < 0.5:
            found.append(f"{path} is a chain model; use --acwt 1.0 --post-decode-acwt 10.0")
        return found

    # The search.

    @property
    def script_defaults(self) -> dict[str, Any]:
        return NNET3_SEARCH if self.kind == NNET3 else {}

    @property
    def search_defaults(self) -> dict[str, Any]:
        return {} if self.settings.network.posteriors else self.model.search_defaults

    @cached_property
    def silence_phones(self) -> list[int]:
        phones = self.graph_dir / "phones"
        if (phones / "silence.csl").exists():
            return read_phone_list(phones / "silence.csl")
        if (phones / "word_boundary.int").exists():
            places = read_word_boundaries(phones / "word_boundary.int")
            return [phone for phone, place in places.items() if place == "nonword"]
        return []

    @property
    def silent_columns(self) -> NDArray[np.bool_] | None:
        if not self.silence_phones:
            return None
        transitions = self.transitions
        pdfs = transitions.pdf[np.isin(transitions.phone, self.silence_phones)]
        return np.isin(np.arange(transitions.num_pdfs), pdfs) if len(pdfs) else None

    def open_language(self) -> CompiledLanguage:
        for name, value in vars(self.settings.ctc).items():
            if value != getattr(CtcModelOptions, name):
                raise KjuicerError(
                    f"{flag(name)} is for Hugging Face's CTC models, not for a graph"
                )
        self.check_graph_dir()
        if self.settings.engine.engine == "k2":
            from kjuicer.asr.systems.k2_language import K2Language

            return K2Language(self)
        options = self.settings.lm
        if options.lm and not options.old_lm and self._needs_new_graph:
            graph = with_options(graph_of_words(self.units), options)
            return GraphLanguage(self, graph)
        return GraphLanguage(self, self.open_graph())

    @property
    def _needs_new_graph(self) -> bool:
        """Whether another LM can be had only by building a graph from the system's lexicon."""
        file = graph_file(self.graph_dir, prefer_dynamic=True)
        return file.name == "HCLG.fst" and file.exists() and self.units.is_complete

    def language_of(self, graph: Any) -> CompiledLanguage:
        if not isinstance(graph, DecodingGraph):
            raise KjuicerError(f"graph must be a DecodingGraph, not a {type(graph).__name__}")
        return GraphLanguage(self, graph)

    def open_graph(self) -> DecodingGraph:
        """With the LMs and boosts of the settings."""
        return open_graph(self.graph_dir, self.transitions, self.settings.lm)

    def check_graph_dir(self) -> None:
        if not self.graph_dir.is_dir():
            raise KjuicerError(f"{self.graph_dir}: no such graph directory")
        check_pdfs(self.graph_dir, self.transitions, self.directory)
        if not self._is_ctc:
            check_phones(self.graph_dir, self.directory)

    @cached_property
    def timer(self) -> WordTimer:
        return WordTimer(self.graph_dir, self.transitions)

    # Words and phones.

    @cached_property
    def units(self) -> "Phonetics":
        from kjuicer.graph.phonetics import Phonetics

        if not self.model_file.exists():
            raise KjuicerError(
                f"{self.directory}: no {self.model_file.name}; expected a model directory"
            )
        return Phonetics(self.tree_dir, self.graph_dir, self.transitions)

    @property
    def tree_dir(self) -> Path:
        return self.directory

    def aligner(self, lang_dir: Path | None, options: Mapping[str, Any]) -> "Aligning":
        from kjuicer.asr.aligning.hmm import HmmAligning

        if lang_dir is None or lang_dir.is_dir():
            return HmmAligning(self.units, lang_dir, options, self.search_defaults)
        if not lang_dir.exists():
            raise KjuicerError(f"{lang_dir}: no such lang directory or dictionary")
        return HmmAligning(self.with_dictionary(lang_dir), None, options, self.search_defaults)

    def with_dictionary(self, dictionary: Path) -> "Phonetics":
        """`units`, with the words of this file."""
        from kjuicer.graph.dictionary_phonetics import DictionaryPhonetics, Pauses

        return DictionaryPhonetics(self.units, dictionary, self.units.phones, Pauses())
