"""Runs a command in a process that meets a fault. The processes fork from one that has torch."""

import itertools
import multiprocessing
import os
import resource
import signal
import sys

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["torch", "lhotse"])


def run(words, *, most_bytes=None, fatal_rename=None):
    """Returns the status, the messages, and how many files were renamed into place."""
    reader, writer = CONTEXT.Pipe(duplex=False)
    arguments = os.getcwd(), words, writer, most_bytes, fatal_rename
    process = CONTEXT.Process(target=_child, args=arguments)
    process.start()
    writer.close()
    said = b"".join(iter(lambda: os.read(reader.fileno(), 1 << 16), b"")).decode()
    process.join()
    return process.exitcode, said.replace("\0", ""), said.count("\0")


def _child(cwd, words, pipe, most_bytes, fatal_rename):
    from kjuicer.cli import main

    os.chdir(cwd)
    for descriptor in (1, 2):
        os.dup2(pipe.fileno(), descriptor)
    sys.stdout, sys.stderr = (os.fdopen(n, "w", closefd=False) for n in (1, 2))
    count = itertools.count()

    def audit(event, _):
        if event == "os.rename":
            os.write(2, b"\0")
            if next(count) == fatal_rename:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.dont_write_bytecode = True
    sys.addaudithook(audit)
    if most_bytes is not None:  # Writing then fails in mid-file, as on a full disk.
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    sys.argv = ["kjuicer", *words]
    main.run()
