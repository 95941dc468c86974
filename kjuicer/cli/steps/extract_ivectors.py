"""Extract i-vectors, as steps/online/nnet2/extract_ivectors_online.sh does.

EXTRACTOR_DIR has final.ie, final.dubm, final.mat, global_cmvn.stats, online_cmvn.conf and
splice_opts. IVECTOR_DIR then serves as --online-ivector-dir.
"""

from kjuicer.acoustic.ivector.options import IvectorConfig, IvectorOptions
from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.steps.extract_ivectors import ExtractOptions, IvectorTask, extract_ivectors

ARGUMENTS = "DATA EXTRACTOR_DIR IVECTOR_DIR"
OPTIONS = (IvectorOptions(), ExtractOptions(), JobOptions())


def run(call: Call) -> None:
    data, extractor, directory = call.paths
    config = IvectorConfig.of_folder(extractor, call[IvectorOptions])
    extract_ivectors(IvectorTask(data, config, call[ExtractOptions]), directory, call[JobOptions])
