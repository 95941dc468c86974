"""The kinds of model folder. A new kind is a subclass of `System` and a line in `KINDS`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.system import System
from kjuicer.errors import KjuicerError
from kjuicer.lazy import resolve

# The first whose `fits` holds opens a folder. Importing one of these must not import torch.
KINDS: tuple[str, ...] = (
    "interop.vosk.system:VoskSystem",
    "interop.huggingface.system:HuggingFaceSystem",
    "asr.online:OnlineSystem",
)


def open_system(
    directory: str | Path, settings: DecodeSettings | None = None, **arguments: Any
) -> System:
    """Open a model's folder of any kind. The keywords are those of `System`."""
    settings = settings or DecodeSettings()
    settings.check()
    kind = next((kind for kind in map(resolve, KINDS) if kind.fits(Path(directory))), System)
    return kind(Path(directory), settings, **arguments)


def system_of(
    directory: str | Path,
    arguments: Mapping[str, Any],
    network: Any,
    device: str | None,
    graph_dir: Path | None = None,
) -> System:
    """Open a system from the arguments of a Python call. `network` is a module, or its file."""
    arguments = {**arguments, "device": str(device or "cpu")}
    if isinstance(network, str | Path):
        arguments["network"], network = network, None
    if "post_decode_acwt" in arguments:
        raise KjuicerError("post_decode_acwt is for kjuicer decode; use Lattice.scale")
    settings = DecodeSettings().with_arguments(arguments)
    return open_system(directory, settings, graph_dir=graph_dir, network=network, device=device)
