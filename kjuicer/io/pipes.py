"""The shell commands in Kaldi's specifiers and script files."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from kjuicer.errors import KjuicerError

REFUSE_PIPES = "KJUICER_NO_PIPES"

_running: set["subprocess.Popen[bytes]"] = set()
# How a command ends when we stop reading it: by the signal, or through a shell that reports it.
_STOPPED_BY_US = (-signal.SIGPIPE, 128 + signal.SIGPIPE)


@contextmanager
def open_pipe(command: str, *, write: bool) -> Iterator[IO[bytes]]:
    """Run `command` and yield its stdin or stdout. Its failure outranks the errors it causes."""
    if os.environ.get(REFUSE_PIPES, "0") not in ("", "0"):
        raise KjuicerError(
            f"refusing to run '{command}': pipes are off (--allow-pipes=false or {REFUSE_PIPES})"
        )
    if "\0" in command:
        raise KjuicerError(f"the command {command[:60]!r} has a NUL byte: the file is not text")
    try:
        encoded = os.fsencode(command)
    except UnicodeError:
        raise KjuicerError(f"the locale cannot spell '{command}'; set PYTHONUTF8=1") from None
    process = subprocess.Popen(
        ["bash", "-c", encoded],
        stdin=subprocess.PIPE if write else None,
        stdout=None if write else subprocess.PIPE,
        bufsize=1 << 16,
    )
    stream = process.stdin if write else process.stdout
    assert stream is not None
    _running.add(process)
    try:
        yield stream
        if write:
            stream.flush()
        _check(process, stream, command, timeout=None)
    except (KjuicerError, BrokenPipeError, EOFError):
        with suppress(subprocess.TimeoutExpired):
            _check(process, stream, command, timeout=1)
        raise
    finally:
        if process.poll() is None:
            _kill_tree(process.pid)
            process.wait()
        with suppress(OSError):
            stream.close()
        _running.discard(process)


def _check(
    process: "subprocess.Popen[bytes]", stream: IO[bytes], command: str, timeout: float | None
) -> None:
    with suppress(BrokenPipeError):
        stream.close()
    status = process.wait(timeout)
    if status != 0 and not (stream is process.stdout and status in _STOPPED_BY_US):
        raise KjuicerError(f"the command '{command}' failed with status {status}") from None


def _children(pid: int) -> list[int]:
    found: list[int] = []
    with suppress(OSError):
        for task in os.listdir(f"/proc/{pid}/task"):
            with suppress(OSError), open(f"/proc/{pid}/task/{task}/children") as listing:
                found += map(int, listing.read().split())
    return found


def _kill_tree(pid: int) -> None:
    children = _children(pid)
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, signal.SIGKILL)
    for child in children:
        _kill_tree(child)


def kill_children() -> None:
    """End every process that this one started, before an abrupt exit."""
    for pid in {*_children(os.getpid()), *(process.pid for process in list(_running))}:
        _kill_tree(pid)
