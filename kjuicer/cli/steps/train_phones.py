"""Train monophones on labelled phones, and then on the transcripts.

The first cycle keeps the boundaries in PHONES_CTM, and doubles the mixtures each time that EM has
converged. The second frees the boundaries. If the corpus has no phone labels, take phones.ctm from
kjuicer align. This is how Wöllmer et al. train the model for kjuicer spot.
"""

from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.methods.kws.options import PhoneTrainingOptions
from kjuicer.train.options import MemoryOptions

ARGUMENTS = "DATA LANG PHONES_CTM DIR"
OPTIONS = (PhoneTrainingOptions(), JobOptions(), MemoryOptions())


def run(call: Call) -> None:
    from kjuicer.methods.kws.train_step import train_phones

    data, lang, ctm, directory = call.paths
    options = call[PhoneTrainingOptions], call[JobOptions], call[MemoryOptions].cache_mb
    train_phones(data, lang, ctm, directory, *options)
