"""What a model's directory says about it. Reading this needs no torch."""

from pathlib import Path

from kjuicer.errors import KjuicerError, located
from kjuicer.features.online_cmvn import OnlineCmvnOptions, OnlineCmvnPipeline
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import CmvnOptions, DeltaOptions
from kjuicer.io.matrix import load_matrix
from kjuicer.io.streams import Source
from kjuicer.io.text import read_int, read_lines, read_settings
from kjuicer.options import with_settings

# Where steps/nnet3/decode.sh differs from steps/decode.sh.
NNET3_SEARCH = {"beam": 15.0, "lattice_beam": 8.0, "acoustic_scale": 0.1}


def raw_network(model: Path) -> Path | None:
    """The network without HMMs that `model` names, or that stands in for a missing .mdl."""
    raw = model.parent / f"{model.stem}.raw"
    return raw if raw == model or (not model.exists() and raw.exists()) else None


def transitions_beside(raw: Path) -> Path:
    """The file with the transition model of a raw network, by the names of Kaldi's recipes."""
    names = ("final.mdl", "0_trans.mdl", "init/default_trans.mdl", "0.trans_mdl")
    for name in names:
        if (raw.parent / name).exists():
            return raw.parent / name
    raise KjuicerError(f"{raw} has no HMMs; put one of {', '.join(names)} beside it")


def read_subsampling(model: Source) -> int:
    return noted_subsampling(model) or 1


def noted_subsampling(model: Source) -> int | None:
    """The frame subsampling factor that is noted in a directory, or beside a model file."""
    directory = Path(model) if Path(model).is_dir() else Path(model).parent
    factor, path = None, directory / "frame_subsampling_factor"
    if path.exists():
        factor = read_int(path)
    elif (path := directory / "init" / "info.txt").exists():
        for line in read_lines(path):
            if line.text.startswith("frame_subsampling_factor"):
                factor = line.to_int(line.text.split()[-1].removesuffix(".0"))
    if factor is not None and factor < 1:
        raise KjuicerError(f"{path}: the subsampling factor must be at least 1, not {factor}")
    return factor


def nnet3_pipeline(model_dir: Path) -> FeaturePipeline:
    """A network takes features with CMVN at most, and with none if there is no cmvn_opts."""
    none, no_deltas = CmvnOptions(norm_means=False), DeltaOptions(delta_order=0)
    path = model_dir / "cmvn_opts"
    if not path.exists():
        return FeaturePipeline(none, no_deltas)
    settings = read_settings(path)
    if config := settings.pop("config", None):
        settings = read_settings(Path(config)) | settings
    with located(path):
        if not (model_dir / "online_cmvn").exists():
            return FeaturePipeline(with_settings(CmvnOptions(), settings), no_deltas)
        online = with_settings(OnlineCmvnOptions(), settings)
    overall = load_matrix(model_dir / "global_cmvn.stats")
    return OnlineCmvnPipeline(none, no_deltas, overall=overall, online=online)
