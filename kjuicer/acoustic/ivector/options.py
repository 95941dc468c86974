"""The options of extracting i-vectors, and the files of an extractor."""

import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.text import read_lines
from kjuicer.log import logger
from kjuicer.options import Options, option

ID_FILE = "final.ie.id"


@dataclass(frozen=True, kw_only=True)
class IvectorOptions(Options):
    ivector_period: int = option(10, "Frames between i-vectors.", minimum=1)
    num_gselect: int = option(5, "Most Gaussians that share a frame.", minimum=1, maximum=10_000)
    min_post: float = option(0.025, "The smallest share of a frame.", minimum=0, maximum=0.5)
    posterior_scale: float = option(0.1, "What a frame counts for.", above=0, maximum=1)
    max_count: float = option(
        0.0,
        "If above 0, more data than this, after --posterior-scale, counts only as much. "
        "100 is usual.",
        minimum=0,
        maximum=1e30,
    )
    max_remembered_frames: float = option(
        1000.0, "What a speaker's earlier utterances count for at most, in frames.", minimum=0
    )
    online_cmvn_iextractor: bool = option(
        False, "Normalize the features of the estimate too, and not only those of the UBM."
    )


@dataclass(frozen=True, kw_only=True)
class IvectorConfig(IvectorOptions):
    """What Kaldi's ivector_extractor.conf holds."""

    lda_matrix: str = option("", "The extractor's final.mat.")
    global_cmvn_stats: str = option("", "Its global_cmvn.stats.")
    cmvn_config: str = option("", "Its online_cmvn.conf.")
    splice_config: str = option("", "Its splice.conf, or splice_opts.")
    diag_ubm: str = option("", "Its final.dubm.")
    ivector_extractor: str = option("", "Its final.ie.")
    use_most_recent_ivector: bool = option(
        True, "No effect: a stream always does. Kaldi's ivector-extract-online2 ignores it too."
    )
    greedy_ivector_extractor: bool = option(
        False, "Give each frame the i-vector of the whole utterance. A stream uses all it has."
    )

    @classmethod
    def of_folder(cls, folder: Path, options: IvectorOptions | None = None) -> "IvectorConfig":
        """For a folder such as exp/nnet3/extractor."""
        if not (folder / "final.ie").is_file():
            raise KjuicerError(f"{folder}: no final.ie; expected an i-vector extractor's folder")
        settings = asdict(options or IvectorOptions())
        settings["online_cmvn_iextractor"] |= (folder / "online_cmvn_iextractor").exists()
        splicing = "splice.conf" if (folder / "splice.conf").exists() else "splice_opts"
        names = ("final.mat", "global_cmvn.stats", "online_cmvn.conf", splicing)
        paths = (str(folder / name) for name in (*names, "final.dubm", "final.ie"))
        settings.update(zip(FILE_FIELDS, paths, strict=True))
        return cls(**settings)

    @property
    def files(self) -> list[Path]:
        return [Path(getattr(self, name)) for name in FILE_FIELDS]


FILE_FIELDS = (
    *("lda_matrix", "global_cmvn_stats", "cmvn_config", "splice_config"),
    *("diag_ubm", "ivector_extractor"),
)


def extractor_id(folder: Path) -> str | None:
    """As in Kaldi: what the folder has noted, or else the MD5 sum of its final.ie."""
    if (folder / ID_FILE).is_file():
        return " ".join(line.text for line in read_lines(folder / ID_FILE)) or None
    if (folder / "final.ie").is_file():
        return hashlib.md5((folder / "final.ie").read_bytes(), usedforsecurity=False).hexdigest()
    return None


def check_same_extractor(ivector_dir: Path, model_dir: Path) -> None:
    """`ivector_dir` holds i-vectors or their extractor."""
    trained_with = extractor_id(model_dir)
    if trained_with is None:
        return
    if (used := extractor_id(ivector_dir)) is None:
        logger.warning("%s has no %s, so it may not be the model's extractor", ivector_dir, ID_FILE)
    elif used != trained_with:
        raise KjuicerError(
            f"{ivector_dir / ID_FILE} and {model_dir / ID_FILE} differ: "
            "extract the i-vectors with the model's extractor"
        )
