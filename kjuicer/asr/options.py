"""The options of decoding, which the commands and the Python API share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.precision import PrecisionOptions
from kjuicer.errors import KjuicerError
from kjuicer.k2.options import EngineOptions
from kjuicer.options import Options, option, with_arguments
from kjuicer.search.ctc.options import CtcModelOptions
from kjuicer.search.graph_dir import LmOptions
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions


@dataclass(frozen=True, kw_only=True)
class ThreadOptions(Options):
    num_threads: int = option(1, "Threads in each job. They share the graph.", minimum=1)
    device: str = option("cpu", "The torch device that scores frames.")


@dataclass(frozen=True, kw_only=True)
class NetworkAlignOptions(PrecisionOptions):
    """The options of a model that aligning with a network shares with decoding."""

    iter: str | None = option(None, "Use ITER.mdl in place of final.mdl.")
    online_ivector_dir: str | None = option(
        None, "A folder with ivector_online.scp and ivector_period, for an nnet3 model."
    )
    ivector_extractor: str | None = option(
        None,
        "An i-vector extractor's folder, to extract an nnet3 model's i-vectors as they are needed. "
        "By default the model's own, if it has one.",
    )
    frame_subsampling_factor: int | None = option(
        None,
        "Frames of features for each frame of a network's scores. By default, as the model's "
        "folder says.",
        minimum=1,
    )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(NetworkAlignOptions, ThreadOptions):
    model: str | None = option(None, "The model file. By default, final.mdl in the model's folder.")
    transform_dir: str | None = option(None, "A folder with fMLLR transforms, trans.JOB.")
    feature_config: str | None = option(
        None,
        "Make the features from the audio, by this conf file. Data with no features takes by "
        "default the one in the model's conf/, else conf/mfcc.conf.",
    )


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(ModelOptions):
    post_decode_acwt: float = option(
        1.0, "Multiply the lattices' acoustic costs by this. Use 10 for chain models.", above=0
    )


@dataclass(frozen=True)
class DecodeSettings:
    """All that a decode's result depends on. Each field's options are flags of `kjuicer decode`."""

    search: SearchOptions = GMM_STEP_DEFAULTS
    decode: DecodeOptions = field(default_factory=DecodeOptions)
    lm: LmOptions = field(default_factory=LmOptions)
    chunks: ChunkOptions = field(default_factory=ChunkOptions)
    network: NetworkOptions = field(default_factory=NetworkOptions)
    engine: EngineOptions = field(default_factory=EngineOptions)
    ctc: CtcModelOptions = field(default_factory=CtcModelOptions)

    @property
    def parts(self) -> list[Options]:
        return [getattr(self, part.name) for part in fields(self)]

    def with_arguments(self, arguments: Mapping[str, Any]) -> "DecodeSettings":
        """Set fields of any of the parts, from the keywords of a Python call."""
        parts: list[Any] = with_arguments(self.parts, arguments)
        return DecodeSettings(*parts)

    def check(self) -> None:
        """Refuse options that exclude each other, before any work."""
        self.network.check()
        self.engine.check()
        if self.network.posteriors and (
            self.decode.transform_dir or self.decode.online_ivector_dir
        ):
            raise KjuicerError(
                "--posteriors are final: leave out --transform-dir and --online-ivector-dir"
            )
        if self.decode.ivector_extractor and self.decode.online_ivector_dir:
            raise KjuicerError("give --ivector-extractor or --online-ivector-dir, not both")
        if self.engine.engine == "k2" and (self.lm.old_lm or self.lm.boost):
            raise KjuicerError("--old-lm and --boost need --engine native")
