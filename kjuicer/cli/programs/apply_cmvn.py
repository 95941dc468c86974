"""Normalize the mean, and maybe the variance, of features.

CMVN is an rspecifier, by utterance or with --utt2spk by speaker, or a file of global statistics.
"""

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import SpeakerOptions, map_features, matrix_lookup
from kjuicer.features.transforms import CmvnOptions, apply_cmvn

ARGUMENTS = "CMVN FEATURES_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (CmvnOptions(), SpeakerOptions())


def run(call: Call) -> None:
    cmvn, source, target = call.arguments
    options = call[CmvnOptions]
    if not options.norm_means:
        map_features(source, target, lambda key, features: features)
        return
    with matrix_lookup(cmvn, call[SpeakerOptions].utt2spk) as stats:
        map_features(
            source, target, lambda key, features: apply_cmvn(features, stats(key), options)
        )
