"""Apply a linear or affine transform, such as LDA or fMLLR, to features.

TRANSFORM is a file, or an rspecifier by utterance or with --utt2spk by speaker.
"""

from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import SpeakerOptions, map_features, matrix_lookup
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.transforms import apply_transform

ARGUMENTS = "TRANSFORM FEATURES_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (SpeakerOptions(),)


def run(call: Call) -> None:
    transforms, source, target = call.arguments
    with matrix_lookup(transforms, call[SpeakerOptions].utt2spk) as transform_of:

        def transform(utterance: str, features: NDArray) -> NDArray:
            matrix = transform_of(utterance)
            try:
                return apply_transform(features, matrix)
            except KjuicerError as error:
                raise UtteranceError(str(error)) from None

        map_features(source, target, transform)
