"""A Hugging Face CTC model, by its name on the hub or its folder, as a kind of system."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from kjuicer.asr.systems.ctc import CtcSystem
from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.adapters import chosen_language
from kjuicer.interop.huggingface.files import also_download, checked_folder, names_a_model
from kjuicer.search.ctc.lm_folder import LM_FOLDER

if TYPE_CHECKING:
    from kjuicer.interop.huggingface.network import Network


class HuggingFaceSystem(CtcSystem):
    @classmethod
    def fits(cls, directory: Path) -> bool:
        return names_a_model(directory)

    @property
    def _name(self) -> Path:
        revision = self.settings.ctc.revision
        if revision and (self.directory.is_dir() or "@" in str(self.directory)):
            raise KjuicerError(f"--revision is for a plain name on the hub, not {self.directory}")
        return Path(f"{self.directory}@{revision}") if revision else self.directory

    @cached_property
    def folder(self) -> Path:
        folder = checked_folder(self._name)
        if self.settings.ctc.own_lm:
            also_download(self._name, f"{LM_FOLDER}/*")
        return folder

    @cached_property
    def network(self) -> "Network":
        folder = self.folder  # It says what to install.
        from kjuicer.interop.huggingface.network import Network

        options = self.settings.decode
        language = chosen_language(self._name, folder, self.settings.ctc.target_lang)
        return Network(self.directory, folder, options.device, options.precision, language)
