"""Jobs through Kaldi's launchers: run.pl, queue.pl, slurm.pl and others that take JOB=1:N."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from kjuicer.errors import KjuicerError
from kjuicer.jobs.batch import Batch
from kjuicer.jobs.logs import JobLogs

# A launcher pastes its arguments into a shell script, and replaces JOB in them.
_PLAIN = re.compile(r"(?!-|.*JOB)[A-Za-z0-9_./+,@-]+")
_FILE_SYSTEM_LAG = 5.0  # Seconds until one machine sees what another wrote.


def run_with_launcher(
    batch: Batch, pending: list[int], logs: JobLogs, cmd: str, num_threads: int
) -> str:
    """Run the jobs as one array, and return the launcher's complaint, if it has one."""
    command = launcher_words(cmd)
    if num_threads > 1:
        command += ["--num-threads", str(num_threads)]
    if batch.task.needs_gpu and "--gpu" not in command:
        command += ["--gpu", "1"]
    # Finished jobs inside the range return at once, but the launcher overwrites their logs.
    finished = map(logs.path, set(range(pending[0], pending[-1])) - set(pending))
    kept = {path: path.read_bytes() for path in finished if path.exists()}
    # Not a pipe: a process that the launcher leaves behind, as ssh does, would keep that open.
    with _plain_name(logs.prefix.parent) as folder, TemporaryFile() as messages:
        description = folder / batch.file.relative_to(logs.prefix.parent)
        command += [f"JOB={pending[0]}:{pending[-1]}", str(folder / logs.path("JOB").name)]
        command += [*_program(), "run-job", str(description), "JOB"]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stderr=messages)
        messages.seek(0)
        said = messages.read().decode(errors="replace").strip()
    for path, text in kept.items():
        path.write_bytes(text)
    if done.returncode != 0:
        return f"{command[0]} ended with status {done.returncode}" + (said and f": {said[-500:]}")
    deadline = time.monotonic() + _FILE_SYSTEM_LAG
    while not all(map(batch.finished, pending)) and time.monotonic() < deadline:
        time.sleep(0.5)
        os.utime(batch.dir)  # This makes NFS look again.
    return f"{command[0]} ended before the job did"


def launcher_words(cmd: str) -> list[str]:
    try:
        words = shlex.split(cmd)
    except ValueError as error:
        raise KjuicerError(f"--cmd {cmd}: {str(error).lower()}") from None
    if shutil.which(words[0]) is None:
        raise KjuicerError(
            f"--cmd: '{words[0]}' is not a program on PATH; add Kaldi's utils/ to PATH, "
            "or leave --cmd out to run the jobs here"
        )
    return words


def _program() -> list[str]:
    script = Path(sys.executable).with_name("kjuicer")
    words = [str(script)] if script.is_file() else [sys.executable, "-m", "kjuicer"]
    if not _PLAIN.fullmatch(words[0].replace(" ", "")):
        # Launchers quote a word with spaces, and no other. Bash's $'...' can spell anything.
        words[0] = "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(words[0])) + "'"
    return words


@contextmanager
def _plain_name(folder: Path) -> Iterator[Path]:
    """A name for `folder` that a launcher cannot misread: its own, or that of a link to it."""
    if _PLAIN.fullmatch(str(folder)):
        yield folder
        return
    link = Path(f".kjuicer-{uuid.uuid4().hex[:12]}")
    link.symlink_to(folder.resolve())
    try:
        yield link
    finally:
        link.unlink()
