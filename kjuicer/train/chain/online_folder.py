"""Writing what makes a model's folder an online one, as prepare_online_decoding.sh does."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from kjuicer.acoustic.ivector.options import FILE_FIELDS, ID_FILE, IvectorConfig, IvectorOptions
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import record_extractor
from kjuicer.features.transforms import SpliceOptions
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.text import read_options
from kjuicer.options import flag, spell

_ONLINE_KINDS = ("mfcc", "fbank", "plp")


def check_online_features(extractor: Extractor) -> None:
    if extractor.kind not in _ONLINE_KINDS:
        raise KjuicerError(f"an online model takes MFCC, fbank or PLP, not {extractor.kind}")


def write_settings(path: Path, settings: dict[str, object]) -> None:
    write_text(path, "".join(f"--{name}={spell(value)}\n" for name, value in settings.items()))


def write_splicing(path: Path, splicing: SpliceOptions) -> None:
    """Kaldi's programs read a conf file with an option on each line, which splice_opts is not."""
    left, right = splicing.left_context, splicing.right_context
    write_settings(path, {"left-context": left, "right-context": right})


def write_online_files(
    directory: Path,
    extractor: Extractor,
    ivectors: IvectorConfig | None,
    silence: Sequence[int],
    more: dict[str, object] | None = None,
) -> None:
    """Write conf/ and ivector_extractor/. `more` has further settings for online.conf."""
    conf = directory.absolute() / "conf"
    if directory.resolve() == Path.cwd():
        raise KjuicerError("the working directory has the recipe's own conf/; name another folder")
    record_extractor(extractor, conf.parent)
    settings: dict[str, object] = {
        "feature-type": extractor.kind,
        f"{extractor.kind}-config": conf / f"{extractor.kind}.conf",
    }
    (directory / ID_FILE).unlink(missing_ok=True)
    if ivectors is not None:
        settings["ivector-extraction-config"] = _copy_extractor(ivectors, conf)
    settings["endpoint.silence-phones"] = ":".join(map(str, silence))
    write_settings(conf / "online.conf", settings | (more or {}))


def _copy_extractor(config: IvectorConfig, conf: Path) -> Path:
    """Returns its conf file."""
    folder = conf.with_name("ivector_extractor")
    folder.mkdir(exist_ok=True)
    settings: dict[str, object] = {}
    for name, path in zip(FILE_FIELDS, config.files, strict=True):
        copy_file(path, folder / path.name)
        settings[flag(name)[2:]] = folder / path.name
    splicing = read_options(Path(config.splice_config), SpliceOptions())
    settings["splice-config"] = conf / "splice.conf"
    write_splicing(conf / "splice.conf", splicing)
    for field in fields(IvectorOptions):
        settings[flag(field.name)[2:]] = getattr(config, field.name)
    write_settings(conf / "ivector_extractor.conf", settings)
    return conf / "ivector_extractor.conf"
