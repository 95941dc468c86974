"""Steps under the names of Kaldi's scripts, as in ``kjuicer steps/align_si.sh ...``."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.interop.kaldi.scripts import SCRIPTS, with_threads
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import apply_settings


def as_step(argv: Sequence[str]) -> tuple[str, list[str], Callable[[Call], Call]]:
    """The step's name and words, and a function that gives its call the script's defaults."""
    if (script := SCRIPTS.get(argv[0].removeprefix("./"))) is None:
        raise KjuicerError(f"no step replaces this script; there are: {' '.join(SCRIPTS)}")

    def adapt(call: Call) -> Call:
        settings = script.settings(call.arguments)
        options = apply_settings(
            call.options, {k: settings[k] for k in settings.keys() - call.given}
        )
        options = [with_threads(x) if isinstance(x, JobOptions) else x for x in options]
        return replace(call, options=options)

    name, *words = script.command.split()
    return name, [*words, *script.translated(argv[1:])] if argv[1:] else [], adapt
