"""Calling transformers quietly, on local files, with its errors as ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import transformers

from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.files import reason

LOCAL: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}


@contextmanager
def loading(name: Path, part: str) -> Iterator[None]:
    logging = transformers.utils.logging
    verbosity, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    except Exception as error:
        if "trust_remote_code" in str(error):
            fault = "it needs the repository's own code, which is never run"
            remedy = "run the model yourself, and give its output to kjuicer.CtcDecoder"
        else:
            fault, remedy = reason(error), "save the processor and the model in one folder"
        raise KjuicerError(f"{name}: cannot load its {part}: {fault}; {remedy}") from None
    finally:
        logging.set_verbosity(verbosity)
        if has_bars:
            logging.enable_progress_bar()
