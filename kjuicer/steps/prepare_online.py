"""An online folder from a network's folder and an extractor's, as prepare_online_decoding.sh."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.acoustic.ivector.options import IvectorConfig, IvectorOptions, check_same_extractor
from kjuicer.acoustic.model_dir import nnet3_pipeline
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import copy_file
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.train.chain.online_folder import write_online_files

_COPIED = ("tree", "frame_subsampling_factor")


@dataclass(frozen=True)
class OnlineParts:
    model: Path
    features: Extractor
    pitch_config: Path | None
    cmvn_config: Path  # It counts only if the network was trained with online CMVN.
    extractor_dir: Path | None
    ivectors: IvectorOptions


def prepare_online(parts: OnlineParts, lang_dir: Path, directory: Path) -> None:
    source, lang = parts.model.parent, Lang(lang_dir)
    refuse_other_kinds(directory, "data", "a lang", "alignments", "a trained model")
    if not parts.model.is_file() or source.resolve() == directory.resolve():
        raise KjuicerError(f"{parts.model} must exist, and in another folder than {directory}")
    if nnet3_pipeline(source).cmvn.norm_means:
        raise KjuicerError(f"{source} takes each speaker's CMVN, which online decoding lacks")
    config = None
    if parts.extractor_dir is not None:
        config = IvectorConfig.of_folder(parts.extractor_dir, parts.ivectors)
        check_same_extractor(parts.extractor_dir, source)
    root = directory.absolute()
    files: dict[str, tuple[Path, Path]] = {}  # By the option of online.conf: from where, and to.
    if parts.pitch_config is not None:
        files["online-pitch-config"] = parts.pitch_config, root / "conf" / "online_pitch.conf"
    if (source / "online_cmvn").exists():
        files["cmvn-config"] = parts.cmvn_config, root / "conf" / "online_cmvn.conf"
        files["global-cmvn-stats"] = source / "global_cmvn.stats", root / "global_cmvn.stats"
    more: dict[str, object] = {name: target for name, (_, target) in files.items()}
    if parts.pitch_config is not None:
        more["add-pitch"] = True
    write_online_files(directory, parts.features, config, lang.silence, more)
    copies = [(source / name, root / name) for name in _COPIED if (source / name).exists()]
    copies += [*files.values(), (lang_dir / "phones.txt", root / "phones.txt")]
    for original, target in (*copies, (parts.model, root / "final.mdl")):
        copy_file(original, target)
