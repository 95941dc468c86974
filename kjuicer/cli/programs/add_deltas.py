"""Add time derivatives to features."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import map_features
from kjuicer.features.transforms import DeltaOptions, add_deltas

ARGUMENTS = "FEATURES_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (DeltaOptions(),)


def run(call: Call) -> None:
    source, target = call.arguments
    map_features(source, target, lambda key, features: add_deltas(features, call[DeltaOptions]))
