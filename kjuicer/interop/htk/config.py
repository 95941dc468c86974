"""The features that one of HTK's config files asks for."""

from dataclasses import replace
from pathlib import Path

from kjuicer.errors import KjuicerError, located
from kjuicer.interop.htk.features import HtkFeatures, whole_samples
from kjuicer.interop.htk.parameter_files import ParameterKind
from kjuicer.interop.htk.text import read_config
from kjuicer.interop.htk.waveform import TICKS, rate_of
from kjuicer.io.text import Line
from kjuicer.options import with_settings

# The field for each of HTK's settings that has the same unit, and for those in 100 ns.
_FIELDS = {
    "PREEMCOEF": "preemphasis_coefficient",
    "ZMEANSOURCE": "remove_dc_offset",
    "ADDDITHER": "dither",
    "USEHAMMING": "use_hamming",
    "USEPOWER": "use_power",
    "DOUBLEFFT": "double_fft",
    "NUMCHANS": "num_mel_bins",
    "LOFREQ": "low_freq",
    "HIFREQ": "high_freq",
    "LPCORDER": "lpc_order",
    "COMPRESSFACT": "compress_factor",
    "NUMCEPS": "num_ceps",
    "CEPLIFTER": "cepstral_lifter",
    "CEPSCALE": "cepstral_scale",
    "RAWENERGY": "raw_energy",
    "ENORMALISE": "normalize_energy",
    "ESCALE": "energy_scale",
    "SILFLOOR": "silence_floor",
}
_DERIVATIVES = {
    "DELTAWINDOW": "delta_window",
    "ACCWINDOW": "acc_window",
    "THIRDWINDOW": "third_window",
    "SIMPLEDIFFS": "simple_diffs",
}
_TIMES = {"TARGETRATE": "frame_shift", "WINDOWSIZE": "frame_length"}
# These would change the features, unless they are off.
_UNSUPPORTED = (
    *("WARPFREQ", "V1COMPAT", "USESILDET", "HIGHDIFF", "MATTRANFN", "SIDEXFORMMASK"),
    *("CMEANDIR", "CMEANMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEFN"),
)


def _is_off(name: str, line: Line) -> bool:
    if name == "WARPFREQ":
        return line.to_float(line.text) == 1
    return line.text.upper() in ("", "F", "FALSE")


def _settings(config: dict[str, Line], names: dict[str, str]) -> dict[str, str | None]:
    """Each value is checked alone first, so that a fault is named with its line."""
    settings: dict[str, str | None] = {}
    for name, line in config.items():
        if field := names.get(name):
            settings[field] = line.text.removesuffix(".0")
            with located(f"{line.place}: {name}"):
                with_settings(HtkFeatures(sample_frequency=192000), {field: settings[field]})
    return settings


def _checked_config(path: Path) -> dict[str, Line]:
    config = read_config(path)
    for name in _UNSUPPORTED:
        if name in config and not _is_off(name, config[name]):
            raise config[name].error(
                f"{name} is not supported; let HCopy apply it, and give import-htk-data the files"
            )
    return config


def _stated_kind(config: dict[str, Line]) -> ParameterKind | None:
    if (line := config.get("TARGETKIND")) is None:
        return None
    with located(line.place):
        return ParameterKind.parse(line.text).without("CK")


def read_conversion(path: Path) -> tuple[HtkFeatures, ParameterKind | None]:
    """What a config says about loading feature files: their derivatives, and the target kind."""
    config = _checked_config(path)
    return with_settings(HtkFeatures(), _settings(config, _DERIVATIVES)), _stated_kind(config)


def read_htk_config(path: Path, kind: ParameterKind | None = None) -> HtkFeatures:
    """The features of an HCopy config. A model's `kind` takes the place of its TARGETKIND."""
    config = _checked_config(path)
    stated = _stated_kind(config)
    if kind and stated and kind.base != stated.base:
        raise config["TARGETKIND"].error(f"this is {stated}, but the models are for {kind}")
    if not (kind or stated):
        raise KjuicerError(f"{path}: TARGETKIND is not set; add a line like TARGETKIND = MFCC_0")
    settings = _settings(config, _FIELDS | _DERIVATIVES) | {"target_kind": str(kind or stated)}
    for name, line in config.items():
        if name in _TIMES:
            settings[_TIMES[name]] = str(line.to_float(line.text) / 1e4)
    if period := source_period(config):
        settings["sample_frequency"] = f"{rate_of(period):.0f}"
    with located(path):
        features = with_settings(HtkFeatures(), settings)
        return _with_period(features, period) if period else features


def source_period(config: dict[str, Line]) -> float:
    """SOURCERATE, in 100 ns. If it is 0, HTK takes the rate of each audio file."""
    if (line := config.get("SOURCERATE")) is None:
        return 0.0
    if not ((period := line.to_float(line.text)) == 0 or 10 <= period <= 1e5):
        raise line.error("SOURCERATE must be a sample's duration in 100 ns, as 625 is for 16 kHz")
    return period


def _with_period(features: HtkFeatures, period: float) -> HtkFeatures:
    """HTK counts samples by the period as it is written, though that may have been rounded.

    The shift becomes what its samples really last, so that word times do not drift.
    """
    rate = features.sample_frequency
    length, shift = (
        whole_samples(milliseconds, TICKS / period)
        for milliseconds in (features.frame_length, features.frame_shift)
    )
    if length != whole_samples(features.frame_length, rate):
        features = replace(features, frame_length=1000 * length / rate)
    if int(period) != int(TICKS / rate):
        features = replace(features, sample_period=int(period))
    return replace(features, frame_shift=1000 * shift / rate)
