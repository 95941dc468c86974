"""Join each frame with its neighbours."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import map_features
from kjuicer.features.transforms import SpliceOptions, splice

ARGUMENTS = "FEATURES_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (SpliceOptions(),)


def run(call: Call) -> None:
    source, target = call.arguments
    map_features(source, target, lambda key, features: splice(features, call[SpliceOptions]))
