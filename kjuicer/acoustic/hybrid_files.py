"""Loading a network from a TorchScript or torch.export file.

Such a file is a program. The loading below never runs a Python pickle or a native library from it,
but the network's own operations do run.
"""

import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock

import torch
from torch import nn
from torch.fx.operator_schemas import get_signature_for_torch_op

from kjuicer.errors import KjuicerError, located

_REMEDY = "save the network with torch.export.save(...), or as TorchScript"
_EXPORT_MARKS = ("archive_format", "serialized_exported_program.json")
_FOREIGN_CODE = ("opaque_obj_", "aotinductor/")
_EVALUATION = {"train": False, "training": False, "dropout_p": 0.0}
_WEIGHTS_ONLY = "TORCH_FORCE_WEIGHTS_ONLY_LOAD"
_environment = Lock()


def load_network(path: Path, device: torch.device) -> nn.Module:
    with located(path):
        names = _members(path)
        is_export = any(name.rpartition("/")[2] in _EXPORT_MARKS for name in names)
        if not is_export and not any(name.endswith("/constants.pkl") for name in names):
            raise KjuicerError(
                f"not a TorchScript or torch.export file; one from torch.save is a pickle, "
                f"which is never loaded: {_REMEDY}"
            )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of torch's own deprecations.
                if is_export:
                    return _load_exported(path, names, device)
                return torch.jit.load(str(path), map_location=device).eval()
        except KjuicerError:
            raise
        except Exception as error:  # torch raises errors of many types for a bad file.
            raise KjuicerError(
                f"torch {torch.__version__} cannot load it ({last_line(error)}); {_REMEDY}"
            ) from None


def last_line(error: Exception) -> str:
    """The cause in one of torch's errors, without the TorchScript traceback above it."""
    return (str(error).strip() or type(error).__name__).splitlines()[-1][:200]


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.lower() for name in archive.namelist()]
    except OSError as error:
        raise KjuicerError(f"cannot read it: {error.strerror}") from None
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []


def _load_exported(path: Path, names: list[str], device: torch.device) -> nn.Module:
    if torch.__version__ < "2.6":
        raise KjuicerError(
            f"a torch.export file needs torch 2.6 or later, not {torch.__version__}; "
            "use TorchScript"
        )
    for name in names:
        if any(mark in name for mark in _FOREIGN_CODE):
            raise KjuicerError(
                f"its part {name} is a pickle or compiled code, which is never loaded; "
                "export a network that holds only tensors"
            )
    from torch.export.passes import move_to_device_pass

    with _weights_only(), path.open("rb") as stream:
        program = torch.export.load(stream)
    return _in_evaluation_mode(move_to_device_pass(program, device).module())


def _in_evaluation_mode(module: torch.fx.GraphModule) -> nn.Module:
    """An export has its mode in its operations' arguments, where eval() cannot change it."""
    for node in module.graph.nodes:
        is_call = node.op == "call_function"
        signatures = get_signature_for_torch_op(node.target) if is_call else None
        names = list(signatures[0].parameters) if signatures else []
        given = dict(zip(names, node.args, strict=False)) | dict(node.kwargs)
        if "running_mean" in names and given.get("running_mean") is None:
            continue  # It has only the batch's statistics.
        for name in given.keys() & _EVALUATION.keys():
            if name in node.kwargs:
                node.update_kwarg(name, _EVALUATION[name])
            else:
                node.update_arg(names.index(name), _EVALUATION[name])
    module.recompile()
    return module


@contextmanager
def _weights_only() -> Iterator[None]:
    """torch.export.load falls back on full unpickling, and only this variable stops it."""
    with _environment:
        before = os.environ.get(_WEIGHTS_ONLY)
        os.environ[_WEIGHTS_ONLY] = "1"
        try:
            yield
        finally:
            os.environ.pop(_WEIGHTS_ONLY)
            if before is not None:
                os.environ[_WEIGHTS_ONLY] = before
