"""A Hugging Face CTC model, by its name on the hub or its folder, as a kind of system."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from kjuicer.asr.systems.ctc import CtcSystem
from kjuicer.interop.huggingface.files import checked_folder, is_hub_name, is_model_folder

if TYPE_CHECKING:
    from kjuicer.interop.huggingface.network import Network


class HuggingFaceSystem(CtcSystem):
    @classmethod
    def fits(cls, directory: Path) -> bool:
        return is_model_folder(directory) or is_hub_name(directory)

    @cached_property
    def folder(self) -> Path:
        return checked_folder(self.directory)

    @cached_property
    def network(self) -> "Network":
        folder = self.folder  # It says what to install.
        from kjuicer.interop.huggingface.network import Network

        options = self.settings.decode
        return Network(self.directory, folder, options.device, options.precision)
