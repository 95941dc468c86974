"""Tables whose entries are imported on first use.

They keep torch out of commands that need none, and let a low layer name what a method or
another toolkit's package provides without importing it.
"""

from importlib import import_module
from typing import Any


def resolve(entry: str) -> Any:
    """The object that an entry such as ``features.mel:Mfcc`` names, below this package."""
    module, name = entry.split(":")
    return getattr(import_module(f"kjuicer.{module}"), name)
