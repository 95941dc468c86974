"""The log files of a step's jobs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.log import logger

_LEVEL = re.compile(r"(ERROR|WARNING|LOG|VLOG) \([^)]*\) (.*)")
_WARNINGS_SHOWN = 20


@dataclass(frozen=True)
class JobLogs:
    """The files PREFIX.JOB.log."""

    prefix: Path

    def path(self, number: int | str) -> Path:
        return self.prefix.with_name(f"{self.prefix.name}.{number}.log")

    def remove_all_but(self, kept: set[int]) -> None:
        name = re.compile(re.escape(self.prefix.name) + r"\.([0-9]+)\.log")
        for path in list(self.prefix.parent.iterdir()):
            if (match := name.fullmatch(path.name)) and int(match[1]) not in kept:
                path.unlink()

    def repeat_warnings(self, numbers: Iterable[int]) -> None:
        """Show what jobs in other processes warned of."""
        warnings = [text for number in numbers for text in self._messages(number, "WARNING")]
        for text in warnings[:_WARNINGS_SHOWN]:
            logger.warning("%s", text)
        if len(warnings) > _WARNINGS_SHOWN:
            more = len(warnings) - _WARNINGS_SHOWN
            logger.warning("%d more warnings are in %s", more, self.path("*"))

    def failure(self, failed: list[int], count: int, complaint: str) -> KjuicerError:
        """An error with the cause from a log, or else with the launcher's `complaint`."""
        explained = [number for number in failed if self._messages(number, "ERROR")]
        number = (explained or failed)[0]
        if explained:
            cause = self._messages(number, "ERROR")[-1]
        else:
            lines = [line for line in self._lines(number) if line.strip() and line[0] != "#"]
            cause = "; ".join(
                filter(None, [complaint, *(f"its log ends: {x}" for x in lines[-1:])])
            )
        see = f"; see {self.path(number)}" if self.path(number).exists() else ""
        return KjuicerError(
            f"{len(failed)} of {count} jobs failed: {cause or 'no result'} (job {number}{see})"
        )

    def _lines(self, number: int) -> list[str]:
        path = self.path(number)
        return path.read_text("utf-8", "replace").splitlines() if path.exists() else []

    def _messages(self, number: int, level: str) -> list[str]:
        matches = map(_LEVEL.fullmatch, self._lines(number))
        return [match[2] for match in matches if match and match[1] == level]
