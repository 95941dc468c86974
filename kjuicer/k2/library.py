"""Finding k2, which the user installs to match their torch."""

from typing import TYPE_CHECKING, Any, TypeAlias

from kjuicer.errors import KjuicerError

if TYPE_CHECKING:
    import torch

Fsa: TypeAlias = Any  # k2.Fsa

_REMEDY = (
    "install the k2 wheel that was built for torch {torch}, as "
    "https://k2-fsa.github.io/k2/installation describes, or use the native engine"
)


def import_k2() -> Any:
    try:
        import k2
    except (ImportError, OSError) as error:
        from importlib.metadata import version

        absent = isinstance(error, ModuleNotFoundError) and error.name == "k2"
        cause = "is not installed" if absent else f"does not load ({' '.join(str(error).split())})"
        raise KjuicerError(f"k2 {cause}; {_REMEDY.format(torch=version('torch'))}") from None
    return k2


def k2_device(name: "str | torch.device") -> "torch.device":
    from kjuicer.acoustic.model import checked_device

    device = checked_device(str(name))
    if device.type != "cpu" and not (device.type == "cuda" and import_k2().with_cuda):
        raise KjuicerError(f"this k2 cannot run on the device '{name}'; try cpu")
    return device
