"""Make the lattices that MMI training needs, as steps/make_denlats.sh does.

Decodes DATA with the model in MODEL_DIR and a unigram LM of DATA's own transcripts. Writes
lat.JOB.gz, and the graph in dengraph/. A SAT model needs --transform-dir.
"""

from dataclasses import dataclass

from kjuicer.asr.options import DecodeOptions, DecodeSettings, ThreadOptions
from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option
from kjuicer.search.options import SearchOptions


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    transform_dir: str | None = option(None, "A folder with fMLLR transforms, trans.JOB.")
    sub_split: int = option(1, "No effect: for smaller jobs, raise --nj.", minimum=1)
    parallel_opts: str = option("", "Ignored, as in Kaldi.")


ARGUMENTS = "DATA LANG MODEL_DIR DENLATS_DIR"
OPTIONS = (
    SearchOptions(beam=13.0, lattice_beam=7.0, max_active=5000, max_mem=20_000_000),
    *(ThreadOptions(), JobOptions(), ScriptOptions()),
)


def run(call: Call) -> None:
    from kjuicer.steps.make_denlats import make_denlats

    transforms = call[ScriptOptions].transform_dir
    options = DecodeOptions(transform_dir=transforms, **vars(call[ThreadOptions]))
    make_denlats(call.paths, DecodeSettings(call[SearchOptions], options), call[JobOptions])
