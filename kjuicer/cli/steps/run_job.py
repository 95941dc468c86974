"""Run one job of a step. The launcher given as --cmd calls this."""

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.batch import Batch

ARGUMENTS = "TASK_JSON JOB"
OPTIONS = ()


def run(call: Call) -> None:
    batch, job = Batch.read(call.paths[0].resolve()), call.arguments[1]
    if not (job.isdecimal() and 1 <= int(job) <= batch.count):
        raise KjuicerError(f"JOB must be a number from 1 to {batch.count}, not '{job}'")
    if batch.finished(int(job)) is None:
        batch.enter()
        batch.run(int(job), batch.task.prepare())
