"""An ONNX CTC model, by its file or its folder, as a kind of system."""

from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from kjuicer.asr.systems.ctc import CtcSystem
from kjuicer.errors import KjuicerError
from kjuicer.io.lfs import refuse_lfs_pointers

if TYPE_CHECKING:
    from kjuicer.interop.onnx.network import OnnxNetwork

_OTHER_WEIGHTS = ("final.mdl", "model*.safetensors")
_SUBFOLDER = "onnx"  # Where Hugging Face's repositories keep their exports.
_USUAL = {
    "float32": ("model.onnx", "*[!8].onnx", "*.onnx"),
    "int8": ("model_quantized.onnx", "*int8.onnx"),
}


def _files(directory: Path, pattern: str = "*.onnx") -> list[Path]:
    return sorted([*directory.glob(pattern), *directory.glob(f"{_SUBFOLDER}/{pattern}")])


class OnnxSystem(CtcSystem):
    @classmethod
    def fits(cls, directory: Path) -> bool:
        if not directory.is_dir():
            return directory.suffix == ".onnx"
        return bool(_files(directory)) and not any(any(directory.glob(x)) for x in _OTHER_WEIGHTS)

    @cached_property
    def folder(self) -> Path:
        if self.directory.is_dir():
            return self.directory
        parent = self.directory.absolute().parent
        is_subfolder = parent.name == _SUBFOLDER and (parent.parent / "config.json").exists()
        return parent.parent if is_subfolder else parent

    @cached_property
    def _file(self) -> Path:
        """An ONNX file has its precision built in, so --precision chooses among the files."""
        precision = self.settings.decode.precision.replace("auto", "float32")
        if not self.directory.is_dir():
            found = [self.directory] if precision == "float32" else []
        else:
            choices = (_files(self.directory, pattern) for pattern in _USUAL.get(precision, ()))
            found = next(filter(None, choices), [])
        if not found:
            raise KjuicerError(
                f"{self.directory}: an ONNX file has its precision built in; "
                "name the file, and leave out --precision"
            )
        if len(found) > 1:
            raise KjuicerError(
                f"{self.directory} has {', '.join(file.name for file in found[:4])}; name the "
                "CTC model's file. A transducer, with its encoder and joiner, is none"
            )
        if not found[0].is_file():
            raise KjuicerError(f"{found[0]}: no such file")
        refuse_lfs_pointers(found[0])
        return found[0]

    def files(self) -> list[Path]:
        return [self._file, *super().files()]

    @cached_property
    def network(self) -> "OnnxNetwork":
        for name in ("revision", "target_lang"):
            if getattr(self.settings.ctc, name):
                raise self._not_for_ctc(name)
        if not find_spec("onnxruntime"):
            raise KjuicerError(f"{self._file} needs onnxruntime; pip install onnxruntime")
        from kjuicer.interop.onnx.network import OnnxNetwork

        return OnnxNetwork(self._file, self.folder, self.settings.decode.device)
