"""The entry point: find the command, run it, and turn each failure into one message."""

import gc
import os
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from kjuicer import __version__
from kjuicer.cli.command_line import Call, CommonOptions, help_text, parse
from kjuicer.cli.commands import KINDS, commands, overview
from kjuicer.errors import KjuicerError, running_command
from kjuicer.io.atomic import remove_unfinished
from kjuicer.io.encodings import LEGACY_ENCODING, legacy_encoding
from kjuicer.io.pipes import REFUSE_PIPES, kill_children
from kjuicer.log import log_as, logger
from kjuicer.options import closest

# Imports make many objects and no garbage. Python's own 700 would cost a tenth of their time.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


@running_command()
def main(argv: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    if not argv or argv[0] in ("-h", "--help"):
        print(overview(everything="all" in argv))
        return 0 if argv else 1
    if argv[0] == "--version":
        print(f"kjuicer {__version__}")
        return 0
    name = argv[0].replace("_", "-")
    log_as(name)
    try:
        if "/" in name:  # Only then, since what it imports would slow every program's start.
            return _run_command(*import_module("kjuicer.cli.scripts").as_step(argv))
        return _run_command(name, argv[1:])
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except KjuicerError as error:
        logger.error("%s", error)
    except OSError as error:
        logger.error(
            "%s%s", f"{error.filename}: " if error.filename else "", error.strerror or error
        )
    except MemoryError:
        logger.error("out of memory; use fewer jobs, narrower beams or a smaller graph")
    return 1


def _run_command(
    name: str, words: Sequence[str], adapt: Callable[[Call], Call] | None = None
) -> int:
    folders = (*KINDS, "stages") if adapt else KINDS  # Stages go only by their scripts' names.
    kinds = {command: kind for kind in folders for command in commands(kind)}
    if name not in kinds:
        close = closest(name, list(kinds))
        hint = f"did you mean {close[0]}?" if close else "see kjuicer --help"
        raise KjuicerError(f"unknown command; {hint}")
    module = import_module(f"kjuicer.cli.{kinds[name]}.{name.replace('-', '_')}")
    is_filter = name.startswith("fst") and not os.isatty(0)  # As in `... | fstprint`.
    if not (words or is_filter) or "--help" in words or "-h" in words:
        text = help_text(name, module.__doc__ or "", module.ARGUMENTS, module.OPTIONS)
        print(text, file=sys.stdout if words else sys.stderr)
        return 0 if words else 1
    aliases = getattr(module, "ALIASES", {})
    call = parse([aliases.get(word, word) for word in words], module.ARGUMENTS, module.OPTIONS)
    common = call[CommonOptions]
    log_as(name, common.verbose)
    if not common.allow_pipes:
        os.environ[REFUSE_PIPES] = "1"  # In the environment, so that it reaches child processes.
    if common.encoding:
        os.environ[LEGACY_ENCODING] = common.encoding
    legacy_encoding()  # A wrong name is reported now.
    if common.print_args and kinds[name] == "programs":
        print(shlex.join([name, *words]), file=sys.stderr)
    return module.run(adapt(call) if adapt else call) or 0


def _leave_on_signals() -> None:
    """Python runs a handler only between the main thread's calls, so a thread listens too."""
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    for number in numbers:
        signal.signal(number, lambda caught, _: _leave(128 + caught))
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)

    def listen() -> None:
        while caught := os.read(reader, 1):
            if caught[0] in numbers:
                _leave(128 + caught[0])

    threading.Thread(target=listen, daemon=True).start()


def _leave(status: int) -> NoReturn:
    """Exit without waiting for threads, which may be deep inside a search."""
    kill_children()
    remove_unfinished()
    os._exit(status)


def run() -> NoReturn:
    """The ``kjuicer`` console script."""
    # A job is one core, as in Kaldi: --nj and --num-threads say how many there are.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # Large pages for torch's large tensors.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    _leave_on_signals()
    try:
        status = main(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        status = 128 + signal.SIGPIPE
    except OSError as error:
        logger.error("standard output: %s", error.strerror)
        status = 1
    with suppress(OSError):
        sys.stderr.flush()
    if status != 0:
        _leave(status)
    gc.freeze()  # Collecting torch's objects at exit would take half a second.
    sys.exit(0)
