"""A model's folder, opened. No other code looks for the files in one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.options import IvectorConfig, check_same_extractor
from kjuicer.acoustic.kinds import NNET3, load_model, model_kind
from kjuicer.acoustic.model_dir import (
    NNET3_SEARCH,
    noted_subsampling,
    raw_network,
    transitions_beside,
)
from kjuicer.asr.features import ModelFeatures
from kjuicer.asr.ivectors import ExtractedIvectors, IvectorSource, stored_ivectors
from kjuicer.asr.live_scores import LiveScores, ScoreStream
from kjuicer.asr.matching import check_pdfs, check_phones, same_phones
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.posteriors import PosteriorSource, network_files, posterior_corpus
from kjuicer.asr.scores import ModelScores, ScoreSource
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.asr.transcripts import Transcripts
from kjuicer.data.audio_files import AudioFiles
from kjuicer.data.corpus import Corpus
from kjuicer.data.manifest_files import is_manifest_name
from kjuicer.errors import KjuicerError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.fit import check_fit
from kjuicer.features.kinds import find_extractor, read_extractor, recorded_extractor
from kjuicer.features.pipeline import FeaturePipeline, read_transforms
from kjuicer.graph.lang import Lang
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.lattice.word_times import WordTimer, read_phone_list, read_word_boundaries
from kjuicer.log import logger
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.graph_dir import open_graph
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions

if TYPE_CHECKING:
    from torch import nn

    from kjuicer.acoustic.model import AcousticModel

_USUAL_SHIFT = 0.01
_CHAIN_SUBSAMPLING = 3


class System:
    """A folder of Kaldi's: its acoustic model, features, frame rate, default beams and graph.

    Each part is read when it is first needed, and only `model` imports torch. Threads may share a
    system. Another kind of folder overrides the parts that differ; see kinds.py.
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
        self.directory, self.settings = directory, settings
        self.graph_dir = self.default_graph_dir() if graph_dir is None else graph_dir
        self._network, self._network_device, self._unadapted = network, device, unadapted
        self._fitting: set[tuple[Path, Extractor | None]] = set()

    @classmethod
    def fits(cls, directory: Path) -> bool:
        """Whether this class is the one to open the folder."""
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
        """It maps the graph's input labels to the columns of the scores."""
        return TransitionModel.load(self.model_file)

    @cached_property
    def tree(self) -> Tree:
        return Tree.load(self.directory / "tree")

    @cached_property
    def subsampling(self) -> int:
        """Frames of features for each frame of scores."""
        if self._network is not None and hasattr(self._network, "score_batch"):  # A Hybrid.
            return int(self._network.subsampling)  # type: ignore[arg-type]
        if self.kind not in (None, NNET3):
            return 1
        factor = self.settings.decode.frame_subsampling_factor
        if factor := factor or noted_subsampling(self.directory):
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
            model = raw.to(checked_device(device))
        else:
            model = load_model(self.model_file, device, self.subsampling)
        assert isinstance(model, Nnet3Model)
        return replace(model, chunks=self.settings.chunks)

    # Features and scores.

    @cached_property
    def extractor(self) -> Extractor:
        """What makes the model's features from audio of any rate."""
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
        """A data directory, a manifest or Lhotse's cuts, with the features that it stores."""
        if self.settings.network.posteriors:
            return posterior_corpus(Corpus(data, self.directory), self.settings.network)
        if self.settings.decode.feature_config:
            return Corpus(data, extractor=self.extractor)
        return Corpus(data, self.directory)

    def audio_corpus(self, inputs: Sequence[Path]) -> Corpus:
        """Audio files, or one data set, whose features are made from the audio."""
        data_sets = [path for path in inputs if path.is_dir() or is_manifest_name(path)]
        if not data_sets:
            return Corpus(AudioFiles(inputs), extractor=self.extractor)
        if len(inputs) > 1:
            raise KjuicerError(
                f"{data_sets[0]} is a data set; give one of those, or only audio files"
            )
        corpus = Corpus(inputs[0], extractor=self.extractor)
        if not (corpus.storage.recordings or corpus.storage.rendered):
            raise KjuicerError(f"{inputs[0]} has no audio; for stored features, use kjuicer decode")
        return corpus

    def scores(self, corpus: Corpus) -> ScoreSource:
        """The scores of the utterances of a corpus."""
        if self.settings.network.posteriors:
            shift = (corpus.storage.frame_shift or _USUAL_SHIFT) * self.subsampling
            options = self.settings.network
            return PosteriorSource(self.model_file, options, shift, corpus.utterances)
        if self.has_own_scores:
            self._check_features(corpus)
        folder = self.settings.decode.transform_dir
        transforms = read_transforms(Path(folder)) if folder else None
        features = ModelFeatures(corpus, self.pipeline, transforms, self.model.second_dim)
        return ModelScores(corpus, self.model, features, self._ivectors(corpus))

    @property
    def can_stream(self) -> bool:
        """Whether the scores need nothing but the audio."""
        decode = self.settings.decode
        return not (
            self.settings.network.posteriors or decode.transform_dir or decode.online_ivector_dir
        )

    @property
    def recording_block_frames(self) -> int:
        """A stream's `block_frames` for a recording, whose words no one waits for."""
        return 96

    def score_stream(self, rate: int, options: StreamOptions) -> ScoreStream:
        """The scores of audio that comes in pieces."""
        if not self.can_stream:
            raise KjuicerError(
                "a stream has no stored --posteriors, --transform-dir or --online-ivector-dir"
            )
        return LiveScores(
            rate, self.extractor, self.pipeline, self.model, self.ivector_model, options
        )

    def check(self) -> None:
        """Refuse an extractor that does not fit the model, before any long work."""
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

    def _check_features(self, corpus: Corpus) -> None:
        """Once for each source of features, though a program may decode from it many times."""
        try:
            source = corpus.path, corpus.extractor
            recorded_extractor(self.directory)
        except KjuicerError as error:  # Stored features can be used whatever a conf file holds.
            logger.debug("cannot tell whether the features fit the model: %s", error)
            return
        if source not in self._fitting:
            check_fit(*source, corpus.frame_shift, self.directory)
            self._fitting.add(source)

    def files(self) -> list[Path]:
        """What the scores depend on, apart from the data. A folder stands for its files."""
        options = self.settings.decode
        files = [self._raw_file or self.model_file, self.directory, Path("conf")]
        files += network_files(self.settings.network)
        if options.transform_dir:
            files += numbered_files(Path(options.transform_dir), "trans.JOB").values()
        others = (options.online_ivector_dir, options.feature_config, options.ivector_extractor)
        return files + [Path(name) for name in others if name]

    # The search.

    @property
    def script_defaults(self) -> dict[str, Any]:
        """The options in which Kaldi's script for this model differs from steps/decode.sh."""
        return NNET3_SEARCH if self.kind == NNET3 else {}

    @property
    def search_defaults(self) -> dict[str, Any]:
        """The same for the options that suit the model, such as a chain model's scale."""
        return {} if self.settings.network.posteriors else self.model.search_defaults

    def search_options(self, given: Mapping[str, Any]) -> SearchOptions:
        """`search_defaults`, with those of `given` that are options of the search."""
        own = {name: value for name, value in given.items() if hasattr(GMM_STEP_DEFAULTS, name)}
        return replace(GMM_STEP_DEFAULTS, **self.search_defaults | own)

    @property
    def stream_defaults(self) -> StreamOptions:
        """The endpoint rules and the weight of silence that the folder asks for."""
        return StreamOptions()

    @cached_property
    def silence_phones(self) -> list[int]:
        """The phones that are no speech. Empty if the graph's folder does not say."""
        phones = self.graph_dir / "phones"
        if (phones / "silence.csl").exists():
            return read_phone_list(phones / "silence.csl")
        if (phones / "word_boundary.int").exists():
            places = read_word_boundaries(phones / "word_boundary.int")
            return [phone for phone, place in places.items() if place == "nonword"]
        return []

    @property
    def silent_pdfs(self) -> NDArray[np.bool_] | None:
        """Whether each column of the scores is of a silence phone. None if that is not known."""
        if not self.silence_phones:
            return None
        transitions = self.transitions
        pdfs = transitions.pdf[np.isin(transitions.phone, self.silence_phones)]
        return np.isin(np.arange(transitions.num_pdfs), pdfs) if len(pdfs) else None

    def open_graph(self) -> DecodingGraph:
        """With the LMs and boosts of the settings."""
        self.check_graph_dir()
        return open_graph(self.graph_dir, self.transitions, self.settings.lm)

    def check_graph_dir(self) -> None:
        if not self.graph_dir.is_dir():
            raise KjuicerError(f"{self.graph_dir}: no such graph directory")
        check_pdfs(self.graph_dir, self.transitions, self.directory)
        if not self._is_ctc:
            check_phones(self.graph_dir, self.directory)

    @cached_property
    def timer(self) -> WordTimer:
        """It finds the frames of the words on a path through the graph."""
        return WordTimer(self.graph_dir, self.transitions)

    def transcripts(self, lang_dir: Path | None) -> Transcripts:
        """What aligning needs: the graph of a transcript, and the meaning of a path through it."""
        if lang_dir is None:
            raise KjuicerError(f"aligning with {self.directory} needs its lang directory")
        lang, own = Lang(lang_dir), self.directory / "phones.txt"
        if own.exists() and not same_phones(own, lang_dir / "phones.txt"):
            raise KjuicerError(
                f"{self.directory} has other phones than {lang_dir}; "
                "use the lang that it was made with"
            )
        return Transcripts(lang, self.tree, self.transitions)
