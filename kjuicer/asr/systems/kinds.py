"""The kinds of model folder. A new kind is a subclass of `System` and a line in `KINDS`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.systems.base import System
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.errors import KjuicerError
from kjuicer.io.zips import unpacked
from kjuicer.lazy import resolve
from kjuicer.search.graph import graph_file

# The first whose `fits` holds opens a folder. Importing one of these must not import torch.
KINDS: tuple[str, ...] = (
    "interop.vosk.system:VoskSystem",
    "interop.onnx.system:OnnxSystem",
    "interop.huggingface.system:HuggingFaceSystem",
    "interop.mfa.system:MfaSystem",
    "asr.systems.online:OnlineSystem",
)
_SIGNS_OF_A_MODEL = ("final.mdl", "final.mat", "cmvn_opts", "tokens.txt")


def open_system(
    directory: str | Path, settings: DecodeSettings | None = None, **arguments: Any
) -> System:
    """Open a model's folder of any kind, or its zip. The keywords are those of `KaldiSystem`."""
    settings = settings or DecodeSettings()
    settings.check()
    folder = unpacked(Path(directory))
    if arguments.get("graph_dir") == Path(directory):
        arguments["graph_dir"] = folder
    return kind_of(folder)(folder, settings, **arguments)


def kind_of(directory: Path) -> Callable[..., System]:
    directory = unpacked(directory)
    return next((kind for kind in map(resolve, KINDS) if kind.fits(directory)), KaldiSystem)


def can_open(directory: Path) -> bool:
    """Whether it is a folder, or a name that some kind of system goes by."""
    return unpacked(directory).is_dir() or kind_of(directory) is not KaldiSystem


def open_hmm_system(
    directory: str | Path, settings: DecodeSettings | None = None, **arguments: Any
) -> KaldiSystem:
    """`open_system`, for a step that works on Kaldi's HMMs."""
    return hmm_system(open_system(directory, settings, **arguments))


def hmm_system(system: System) -> KaldiSystem:
    if not isinstance(system, KaldiSystem):
        raise KjuicerError(f"{system.directory} is a CTC model, and this needs one of Kaldi's")
    return system


def system_for_decode(graph_dir: Path, above: Path, settings: DecodeSettings) -> System:
    """The model that goes with a graph. Kaldi looks for it in the folder `above` the output.

    But the graph may be a whole model's folder, --model may name one with its own files, and if
    the output is elsewhere, the graph may lie inside its model's folder.
    """
    if kind_of(graph_dir) is not KaldiSystem and not graph_file(graph_dir).exists():
        return open_system(graph_dir, settings, unadapted=False)
    model = settings.decode.model
    if model and not any((above / name).exists() for name in _SIGNS_OF_A_MODEL):
        folder = Path(model).parent
        places = [folder.parent if folder.name == "am" else folder]  # As in Vosk's layout.
    else:
        places = [above, graph_dir, graph_dir.absolute().parent]
    for place in places:
        system = open_system(place, settings, graph_dir=graph_dir, unadapted=False)
        if model or (isinstance(system, KaldiSystem) and system.model_file.exists()):
            return system
    missing = above / f"{settings.decode.iter or 'final'}.mdl"
    raise KjuicerError(
        f"{missing}: no such file; put the decode directory inside the model's, or give --model"
    )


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
    if network is not None and not hasattr(network, "state_dict"):
        raise KjuicerError(
            f"network must be a torch module or its file, not a {type(network).__name__}; "
            "give the scores of any other model to kjuicer.Decoder"
        )
    if "post_decode_acwt" in arguments:
        raise KjuicerError("post_decode_acwt is for kjuicer decode; use Lattice.scale")
    settings = DecodeSettings().with_arguments(arguments)
    return open_system(directory, settings, graph_dir=graph_dir, network=network, device=device)
