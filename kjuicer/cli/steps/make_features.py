"""Extract features, as make_mfcc.sh and its siblings do, and their CMVN statistics.

Writes feats.scp, cmvn.scp, utt2dur, utt2num_frames, frame_shift and conf/TYPE.conf into DATA.
LOG_DIR defaults to DATA/log, and FEATURE_DIR, which gets the archives, to DATA/data.
DATA/spk2warp or DATA/utt2warp gives VTLN warp factors.
For the options of a conf file, see compute-mfcc-feats --help and compute-fbank-feats --help.
--feature-config also takes a config file of HTK's, or the conf/htk.conf that import-htk writes.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import KINDS, conf_path, default_extractor, read_feature_config
from kjuicer.features.program_options import ExtractionOptions
from kjuicer.features.with_pitch import append_pitch
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.make_features import MakeFeaturesOptions, make_features, refuse_to_replace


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
    plp_config: str | None = option(None, "Kaldi's name for --type plp --feature-config.")
    pitch_config: str | None = option(None, "Append pitch, as make_mfcc_pitch.sh does.")
    pitch_postprocess_config: str | None = option(
        None, "The options of process-kaldi-pitch-feats, for --pitch-config."
    )
    online_pitch_config: str | None = option(
        None, "Append pitch, as make_mfcc_pitch_online.sh does."
    )
    paste_length_tolerance: int | None = option(
        None, "Frames by which the pitch's length may differ. By default 2.", minimum=0
    )


ARGUMENTS = "DATA [LOG_DIR] [FEATURE_DIR]"
OPTIONS = (KindOptions(), MakeFeaturesOptions(), JobOptions())


def _extractor(options: KindOptions) -> tuple[Extractor, ExtractionOptions]:
    """--type mfcc-pitch with no conf file of its own reads those that make_mfcc_pitch.sh does."""
    kind, _, suffix = (options.type or "").rpartition("-")
    has_own_conf = options.feature_config or conf_path(Path(), options.type or "").exists()
    is_named = suffix == "pitch" and kind in KINDS and not has_own_conf
    if options.online_pitch_config and (options.pitch_config or options.pitch_postprocess_config):
        raise KjuicerError("--online-pitch-config has all the pitch's options; give only that")
    files = [options.pitch_config or options.online_pitch_config, options.pitch_postprocess_config]
    if not (is_named or any(files)):
        if options.paste_length_tolerance is not None:
            raise KjuicerError("--paste-length-tolerance needs --pitch-config")
        return _named_extractor(options)
    if not files[0] and (default := conf_path(Path(), "pitch")).exists():
        files[0] = str(default)
    base, extraction = _named_extractor(replace(options, type=kind) if is_named else options)
    pitched = append_pitch(base, *(Path(file) for file in files if file))
    if extraction.subtract_mean or extraction.channel > 0:
        raise KjuicerError("Kaldi's pitch obeys neither --subtract-mean nor --channel; remove it")
    if options.paste_length_tolerance is not None:
        pitched = replace(pitched, paste_length_tolerance=options.paste_length_tolerance)
    return pitched, extraction


def _named_extractor(options: KindOptions) -> tuple[Extractor, ExtractionOptions]:
    files = [(options.type, options.feature_config)]
    files += [("mfcc", options.mfcc_config), ("fbank", options.fbank_config)]
    files += [("plp", options.plp_config)]
    given = [(kind, Path(file)) for kind, file in files if file]
    if len(given) > 1 or (given and options.type not in (None, given[0][0])):
        raise KjuicerError("the options ask for more than one kind of features or conf file")
    if given:
        return read_feature_config(given[0][1], given[0][0])
    kind = options.type or "mfcc"
    if (default := conf_path(Path(), kind)).exists():
        return read_feature_config(default, kind)
    logger.info("There is no %s; using the default options", default)
    return default_extractor(kind), ExtractionOptions()


def run(call: Call) -> None:
    folders = [Path(name) if name else None for name in call.arguments[1:]]
    extractor, extraction = _extractor(call[KindOptions])
    data, options = call.paths[0], call[MakeFeaturesOptions]
    if call[KindOptions] == KindOptions():
        refuse_to_replace(
            Path(options.output or data), extractor, conf_path(Path(), extractor.kind)
        )
    make_features(data, extractor, options, call[JobOptions], *folders, extraction=extraction)
