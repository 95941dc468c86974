"""Extract features and CMVN statistics, as make_mfcc.sh and compute_cmvn_stats.sh do.

Writes feats.scp, cmvn.scp, utt2dur, utt2num_frames, frame_shift and conf/TYPE.conf into DATA.
LOG_DIR defaults to DATA/log, and FEATURE_DIR, which gets the archives, to DATA/data.
For the options of a conf file, see compute-mfcc-feats --help and compute-fbank-feats --help.
--feature-config also takes a config file of HTK's, or the conf/htk.conf that import-htk writes.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import KINDS, conf_path, default_extractor, read_extractor
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.make_features import MakeFeaturesOptions, make_features


@dataclass(frozen=True, kw_only=True)
class KindOptions(Options):
    type: str | None = option(
        None,
        "The kind of features. By default the one in the conf file's name, or else mfcc.",
        choices=tuple(KINDS),
    )
    feature_config: str | None = option(
        None, "The conf file. By default conf/TYPE.conf; if there is none, Kaldi's defaults apply."
    )
    mfcc_config: str | None = option(None, "Kaldi's name for --type mfcc --feature-config.")
    fbank_config: str | None = option(None, "Kaldi's name for --type fbank --feature-config.")


ARGUMENTS = "DATA [LOG_DIR] [FEATURE_DIR]"
OPTIONS = (KindOptions(), MakeFeaturesOptions(), JobOptions())


def _extractor(options: KindOptions) -> Extractor:
    files = [(options.type, options.feature_config)]
    files += [("mfcc", options.mfcc_config), ("fbank", options.fbank_config)]
    given = [(kind, Path(file)) for kind, file in files if file]
    if len(given) > 1 or (given and options.type not in (None, given[0][0])):
        raise KjuicerError("the options ask for more than one kind of features or conf file")
    if given:
        return read_extractor(given[0][1], given[0][0])
    kind = options.type or "mfcc"
    if (default := conf_path(Path(), kind)).exists():
        return read_extractor(default, kind)
    logger.info("There is no %s; using the default options", default)
    return default_extractor(kind)


def run(call: Call) -> None:
    folders = [Path(name) if name else None for name in call.arguments[1:]]
    extractor = _extractor(call[KindOptions])
    make_features(call.paths[0], extractor, call[MakeFeaturesOptions], call[JobOptions], *folders)
