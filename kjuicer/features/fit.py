"""Whether features are those that a model was trained on. Their dimension alone does not tell."""

import dataclasses
import math
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import recorded_extractor, recorded_parameter_kind
from kjuicer.log import logger
from kjuicer.options import flag, spell

_HARMLESS = ("allow_downsample", "allow_upsample", "dither")
_SHIFT_TOLERANCE = 0.01  # A shift may be given as it was asked for, or in whole samples.


def check_fit(data: Path, extractor: Extractor | None, frame_shift: float, model_dir: Path) -> None:
    """Refuse features of another HTK kind than the model's, and warn of other differences.

    Args:
        data: the data directory or manifest.
        extractor: what made its features, if that is known.
        frame_shift: its seconds between frames.
        model_dir: what this does not record is not checked.
    """
    trained = recorded_extractor(model_dir)
    found = extractor.parameter_kind if extractor else recorded_parameter_kind(data)
    wanted = trained.parameter_kind if trained else recorded_parameter_kind(model_dir)
    if found and wanted and found != wanted:
        raise KjuicerError(
            f"the features of {data} are {found}, but the models in {model_dir} take {wanted}; "
            "make that kind, or if only derivatives or _Z are lacking, "
            f"use import-htk-data --target-kind {wanted}"
        )
    if extractor and trained:
        differences = _differences(extractor, trained)
    elif extractor and wanted and not found:
        differences = [f"{extractor.kind}, not HTK's {wanted}"]
    elif trained and found and not _is_shift(frame_shift, trained):
        differences = [f"a frame every {1000 * frame_shift:g} ms, not {trained.frame_shift:g}"]
    else:
        differences = []
    if differences:
        logger.warning(
            "The features of %s were extracted with other settings than those of %s: %s",
            *(data, model_dir, "; ".join(differences)),
        )


def _is_shift(seconds: float, extractor: Extractor) -> bool:
    return math.isclose(1000 * seconds, extractor.frame_shift, rel_tol=_SHIFT_TOLERANCE)


def _differences(ours: Extractor, theirs: Extractor) -> list[str]:
    if ours.kind != theirs.kind:
        return [f"{ours.kind}, not {theirs.kind}"]
    differences = []
    for name in (field.name for field in dataclasses.fields(ours) if field.name not in _HARMLESS):
        one, other = (spell(getattr(each, name)).removesuffix(".0") for each in (ours, theirs))
        if one != other and name != "target_kind":  # That has many spellings, and is checked apart.
            differences.append(f"{flag(name)}={one}, not {other}")
    return differences
