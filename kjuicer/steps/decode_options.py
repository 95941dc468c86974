"""The options of a decode step, and where they say that the model is."""

from dataclasses import dataclass, field, fields
from pathlib import Path

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.errors import KjuicerError
from kjuicer.k2.options import EngineOptions
from kjuicer.options import Options, option
from kjuicer.search.graph_dir import LmOptions
from kjuicer.search.options import GMM_STEP_DEFAULTS, SearchOptions

_ONLY_RECURRENT = "No effect on a network that is not recurrent, as in Kaldi."


@dataclass(frozen=True, kw_only=True)
class ThreadOptions(Options):
    num_threads: int = option(1, "Threads in each job. They share the graph.", minimum=1)
    device: str = option("cpu", "The torch device that scores frames.")


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(ThreadOptions):
    model: str | None = option(None, "The model file. By default, final.mdl above DECODE_DIR.")
    iter: str | None = option(None, "Use ITER.mdl in place of final.mdl.")
    transform_dir: str | None = option(None, "A folder with fMLLR transforms, trans.JOB.")
    online_ivector_dir: str | None = option(
        None, "A folder with ivector_online.scp and ivector_period, for an nnet3 model."
    )
    post_decode_acwt: float = option(
        1.0, "Multiply the lattices' acoustic costs by this. Use 10 for chain models.", above=0
    )


@dataclass(frozen=True, kw_only=True)
class ChunkOptions(Options):
    frames_per_chunk: int = option(
        50, "Frames of an nnet3 model that share an online i-vector.", minimum=1
    )
    extra_left_context: int = option(0, _ONLY_RECURRENT, minimum=0)
    extra_right_context: int = option(0, _ONLY_RECURRENT, minimum=0)
    extra_left_context_initial: int = option(-1, _ONLY_RECURRENT)
    extra_right_context_final: int = option(-1, _ONLY_RECURRENT)


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(Options):
    first_beam: float = option(10.0, "The beam of the speaker-independent pass.", above=0)
    first_max_active: int = option(2000, "Its most states in a frame.", minimum=1)
    alignment_model: str | None = option(None, "Its model. By default final.alimdl, or final.mdl.")
    si_dir: str | None = option(None, "A finished speaker-independent decode, to use in its place.")
    adapt_model: str | None = option(None, "The model to adapt to. By default, final.mdl.")
    final_model: str | None = option(None, "The model to rescore with. By default, final.mdl.")
    silence_weight: float = option(0.01, "The weight of silence in the transforms.", minimum=0)

    def first_dir(self, decode_dir: Path) -> Path:
        return Path(self.si_dir or f"{decode_dir}.si")


@dataclass(frozen=True)
class DecodeSettings:
    """All that a decode's result depends on. Each field's options are flags of `kjuicer decode`."""

    search: SearchOptions = GMM_STEP_DEFAULTS
    decode: DecodeOptions = field(default_factory=DecodeOptions)
    lm: LmOptions = field(default_factory=LmOptions)
    chunks: ChunkOptions = field(default_factory=ChunkOptions)
    network: NetworkOptions = field(default_factory=NetworkOptions)
    engine: EngineOptions = field(default_factory=EngineOptions)

    @property
    def parts(self) -> list[Options]:
        return [getattr(self, part.name) for part in fields(self)]


def model_dir_of(decode_dir: Path) -> Path:
    """As in Kaldi, the folder above the decode directory."""
    return decode_dir.resolve().parent if decode_dir.name in ("", "..") else decode_dir.parent


def model_path(decode_dir: Path, options: DecodeOptions) -> Path:
    if options.model:
        return Path(options.model)
    path = model_dir_of(decode_dir) / f"{options.iter or 'final'}.mdl"
    if not path.exists():
        raise KjuicerError(
            f"{path}: no such file; put the decode directory inside the model's, or give --model"
        )
    return path


def settings_dir(decode_dir: Path, options: DecodeOptions) -> Path:
    """Kaldi looks above the decode directory; a model given from elsewhere has its own files."""
    above = model_dir_of(decode_dir)
    names = ("final.mdl", "final.mat", "cmvn_opts", "tokens.txt")
    has_own = any((above / name).exists() for name in names)
    return above if has_own else model_path(decode_dir, options).parent
