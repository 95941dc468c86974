"""The kinds of features, and the conf file that says which a data set or a model has.

As Kaldi does, a directory records them in conf/KIND.conf. Kaldi's scripts that append pitch
leave a second file beside that, which is read too.
"""

from pathlib import Path

from kjuicer.errors import KjuicerError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.program_options import ExtractionOptions
from kjuicer.io.atomic import write_text
from kjuicer.io.text import read_lines, read_settings
from kjuicer.lazy import resolve
from kjuicer.options import field_kinds, split_flag, with_settings

DEFAULT_KIND = "mfcc"
KINDS = {
    "mfcc": "features.mel:Mfcc",
    "fbank": "features.mel:Fbank",
    "plp": "features.plp:Plp",
    "pitch": "features.pitch:Pitch",
    "raw-pitch": "features.pitch:RawPitch",
    "mfcc-pitch": "features.with_pitch:MfccPitch",
    "fbank-pitch": "features.with_pitch:FbankPitch",
    "plp-pitch": "features.with_pitch:PlpPitch",
    "variable-scale": "methods.variable_scale.extractor:VariableScale",
    "mfcc-concatenated": "methods.variable_scale.baselines:Concatenated",
    "mfcc-20ms": "methods.variable_scale.baselines:Mfcc20",
    "mfcc-50ms": "methods.variable_scale.baselines:Mfcc50",
    "min-cross-entropy": "methods.variable_scale.baselines:MinCrossEntropy",
    "htk": "interop.htk.features:HtkFeatures",
}
# The files of make_mfcc_pitch.sh and of its online form, and the kinds that they append pitch to.
_PITCH_CONFS, _BEFORE_PITCH = ("pitch", "online_pitch"), ("mfcc", "fbank", "plp")
# Other toolkits' config files: a test of a file's content, and its reader.
_FOREIGN = {"htk": ("interop.htk.text:is_htk_config", "interop.htk.config:read_htk_config")}
# Of features that HTK computed, or models that come without a config, only HTK's kind is known.
_PARAMETER_KIND, _PARAMETER_KIND_HEADER = "conf/htk.kind", "version 1"


def default_extractor(kind: str) -> Extractor:
    if kind not in KINDS:
        raise KjuicerError(f"unknown kind of features '{kind}'; choose from {', '.join(KINDS)}")
    return resolve(KINDS[kind])()


def conf_path(directory: Path, kind: str) -> Path:
    return directory / "conf" / f"{kind}.conf"


def read_extractor(path: Path, kind: str | None = None) -> Extractor:
    """With no `kind`, the file's name tells, as in fbank_40.conf. Else it is MFCC.

    A config file of HTK's own is known by its content. Options that leave the features as they
    are, such as --min-duration, are passed over.
    """
    extractor, options = read_feature_config(path, kind)
    if options.subtract_mean or options.vtln_map or options.channel > 0:
        raise KjuicerError(
            f"{path}: only kjuicer make-features obeys --subtract-mean, --vtln-map and a --channel "
            "above 0; "
            "store the features with it, or remove the option"
        )
    return extractor


def read_feature_config(path: Path, kind: str | None = None) -> tuple[Extractor, ExtractionOptions]:
    """All that a conf file says."""
    for foreign, (test, reader) in _FOREIGN.items():
        if kind in (None, foreign) and path.is_file() and resolve(test)(path):
            return resolve(reader)(path), ExtractionOptions()
    defaults, settings = default_extractor(kind or _kind_named(path)), read_settings(path)
    others = {
        name: settings.pop(name) for name in field_kinds(ExtractionOptions()) if name in settings
    }
    with located(path):
        return with_settings(defaults, settings), with_settings(ExtractionOptions(), others)


def _kind_named(path: Path) -> str:
    """Recipes give names such as mfcc_nopitch.conf to plain MFCC, so a kind with pitch is known
    only by its exact name."""
    if path.stem in KINDS:
        return path.stem
    if path.stem in _PITCH_CONFS:
        return "pitch"
    file = path.name.replace("_", "-")
    names = (name for name in KINDS if name in file and "pitch" not in name)
    return max(names, key=len, default=DEFAULT_KIND)


def unpack_extractor(text: str) -> Extractor:
    """The reverse of `Extractor.packed`."""
    kind, *words = text.split() or [""]
    return with_settings(default_extractor(kind), dict(map(split_flag, words)))


def recorded_extractor(directory: Path) -> Extractor | None:
    """The extractor of a data or model directory, if it has just one."""
    kinds = [kind for kind in KINDS if conf_path(directory, kind).exists()]
    pitches = [path for name in _PITCH_CONFS if (path := conf_path(directory, name)).exists()]
    others = [kind for kind in kinds if kind != "pitch"]
    if len(others or kinds) != 1:
        return None
    kind = (others or kinds)[0]
    extractor = read_extractor(conf_path(directory, kind), kind)
    # A recipe's own conf/ may hold a pitch.conf that only some of its stages use.
    if kind not in _BEFORE_PITCH or not pitches or directory.resolve() == Path.cwd():
        return extractor
    from kjuicer.features.with_pitch import append_pitch  # Pitch is slow to import.

    return append_pitch(extractor, max(pitches, key=lambda path: path.stat().st_mtime))


def record_extractor(extractor: Extractor | None, directory: Path) -> None:
    """Replace what a data or model directory says of its features. None leaves it silent."""
    if directory.resolve() == Path.cwd():
        return  # That conf/ is the recipe's own.
    for kind in (*KINDS, *_PITCH_CONFS):
        conf_path(directory, kind).unlink(missing_ok=True)
    (directory / _PARAMETER_KIND).unlink(missing_ok=True)
    if extractor is not None:
        path = conf_path(directory, extractor.kind)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, "".join(line + "\n" for line in extractor.settings()))


def record_parameter_kind(kind: str, directory: Path) -> None:
    """`record_extractor` for features of which only HTK's kind, such as MFCC_E_D_A, is known."""
    record_extractor(None, directory)
    if directory.resolve() != Path.cwd():
        (path := directory / _PARAMETER_KIND).parent.mkdir(parents=True, exist_ok=True)
        write_text(path, f"{_PARAMETER_KIND_HEADER}\n{kind}\n")


def recorded_parameter_kind(directory: Path) -> str | None:
    if not (path := directory / _PARAMETER_KIND).is_file():
        return None
    lines = [line.text for line in read_lines(path)]
    if len(lines) != 2 or lines[0] != _PARAMETER_KIND_HEADER:
        raise KjuicerError(f"{path}: expected '{_PARAMETER_KIND_HEADER}' and a kind; import again")
    return lines[1]


def find_extractor(model_dir: Path | None) -> Extractor:
    """The extractor that a model directory records, or else that of conf/mfcc.conf."""
    if model_dir is not None and (extractor := recorded_extractor(model_dir)):
        return extractor
    default = conf_path(Path(), DEFAULT_KIND)
    if not default.exists():
        if model_dir is not None and (kind := recorded_parameter_kind(model_dir)):
            raise KjuicerError(
                f"the models in {model_dir} take HTK's {kind}; to compute that from audio, "
                "import them with --htk-config"
            )
        places = f"{model_dir / default} or {default}" if model_dir else default
        raise KjuicerError(f"cannot tell which features to extract; put their options in {places}")
    return read_extractor(default)
