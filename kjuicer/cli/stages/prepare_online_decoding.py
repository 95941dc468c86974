"""Gather a model and its extractor in an online folder, as prepare_online_decoding.sh does."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.acoustic.ivector.options import IvectorOptions
from kjuicer.cli.command_line import Call
from kjuicer.features.kinds import read_extractor
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class OnlineOptions(Options):
    feature_type: str = option("mfcc", "The kind of features.", choices=("mfcc", "plp", "fbank"))
    mfcc_config: str = option("conf/mfcc.conf", "Their conf file, for MFCC.")
    plp_config: str = option("conf/plp.conf", "The same for PLP.")
    fbank_config: str = option("conf/fbank.conf", "The same for filterbanks.")
    add_pitch: bool = option(False, "Append pitch to the features.")
    online_pitch_config: str = option("conf/online_pitch.conf", "The conf file of the pitch.")
    online_cmvn_config: str = option("conf/online_cmvn.conf", "If the network takes online CMVN.")
    iter: str = option("final", "Take ITER.mdl.")


ARGUMENTS = "LANG [EXTRACTOR_DIR] MODEL_DIR DIR"
OPTIONS = (OnlineOptions(), IvectorOptions(max_count=100.0))


def run(call: Call) -> None:
    from kjuicer.steps.prepare_online import OnlineParts, prepare_online

    own, kind = call[OnlineOptions], call[OnlineOptions].feature_type
    lang, *extractors, source, directory = call.paths if call.arguments[-1] else call.paths[:-1]
    parts = OnlineParts(
        model=source / f"{own.iter}.mdl",
        features=read_extractor(Path(getattr(own, f"{kind}_config")), kind),
        pitch_config=Path(own.online_pitch_config) if own.add_pitch else None,
        cmvn_config=Path(own.online_cmvn_config),
        extractor_dir=next(iter(extractors), None),
        ivectors=call[IvectorOptions],
    )
    prepare_online(parts, lang, directory)
