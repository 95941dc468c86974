"""Logging to the terminal or to a job's log file, and progress bars."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from threading import Lock
from typing import Any, TextIO

logger = logging.getLogger("kjuicer")

_job_log: ContextVar[TextIO | None] = ContextVar("job_log", default=None)
_subject: ContextVar[str] = ContextVar("subject", default="")


class _Handler(logging.Handler):
    """Writes lines in Kaldi's style, so that ``grep WARNING log/*`` keeps working."""

    def __init__(self, command: str) -> None:
        super().__init__()
        self.command = command

    def emit(self, record: logging.LogRecord) -> None:
        level = {"INFO": "LOG", "DEBUG": "VLOG"}.get(record.levelname, record.levelname)
        line = record.getMessage()
        if not hasattr(record, "plain"):
            line = f"{level} ({self.command}) {_subject.get()}{line}"
        job_log = _job_log.get()
        if job_log is not None:
            print(line, file=job_log, flush=True)
        if job_log is None or record.levelno == logging.WARNING:
            erase_bar = "\r\033[K" if sys.stderr.isatty() else ""
            print(erase_bar + line, file=sys.stderr, flush=True)


def log_as(command: str, verbose: int = 0) -> None:
    """Send the package's messages to stderr under the name of a command."""
    logger.handlers = [_Handler(command)]
    logger.setLevel(logging.DEBUG if verbose > 0 else logging.INFO)
    logger.propagate = False


def log_plain(line: str) -> None:
    """Log a line with no prefix, as Kaldi does for transcripts."""
    logger.info("%s", line, extra={"plain": True})


@contextmanager
def logging_about(subject: str) -> Iterator[None]:
    """Put an utterance's name before this thread's messages."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def job_log(path: Path) -> Iterator[None]:
    """Send this thread's messages to a file. Warnings reach the terminal too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8") as stream:
        token = _job_log.set(stream)
        print(f"# Started at {time.ctime()}", file=stream, flush=True)
        try:
            yield
        except Exception as error:
            logger.error("%s", error)
            raise
        finally:
            _job_log.reset(token)
        print(f"# Ended (code 0) at {time.ctime()}", file=stream)


class Progress:
    """A progress bar that threads may share. It shows only on a terminal, after a second."""

    def __init__(self, label: str, total: int | None = None, unit: str = "utt") -> None:
        self._lock = Lock()
        self._bar: Any = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=label, total=total, unit=unit, delay=1, leave=False)

    def advance(self, count: int = 1) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(count)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
