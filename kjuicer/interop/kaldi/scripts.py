"""The scripts of Kaldi's steps/ and utils/ that a step replaces."""

import shlex
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from pathlib import Path

from kjuicer.interop.kaldi import chain_scripts, cleanup_scripts
from kjuicer.io.text import read_int
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import flag, split_flag


@dataclass(frozen=True)
class Script:
    """A step's command, and the script's defaults where they are not the step's.

    In a default, ``{N}`` stands for the command's argument N, from 0.
    """

    command: str
    defaults: Mapping[str, str] = field(default_factory=dict)
    jobs_from: int | None = None  # The argument whose num_jobs is the default of --nj.
    renamed: Mapping[str, str] = field(default_factory=dict)  # From the script's names of options.
    ignored: str = ""  # Patterns of the options that mean nothing here.
    reordered: Callable[[list[str]], list[str]] = list  # From the script's words to the step's.

    def translated(self, words: Sequence[str]) -> list[str]:
        """The step's words for the script's."""
        result, pending = [], list(words)
        while pending:
            word = pending.pop(0)
            name, value = split_flag(word) if word.startswith("--") else ("", None)
            if name in self.renamed:
                result.append(flag(self.renamed[name]) + ("" if value is None else f"={value}"))
            elif not any(fnmatch(name, pattern) for pattern in self.ignored.split()):
                result.append(word)
            elif value is None:
                del pending[:1]
        return result if {"--help", "-h"} & set(result) else self.reordered(result)

    def settings(self, arguments: Sequence[str]) -> dict[str, str]:
        settings = {name: value.format(*arguments) for name, value in self.defaults.items()}
        if self.jobs_from is not None and self.jobs_from < len(arguments):
            count = Path(arguments[self.jobs_from], "num_jobs")
            settings |= {"nj": str(read_int(count))} if count.is_file() else {}
        return settings


def _features(kind: str, **more: str) -> Script:
    return Script("make-features", {f"{kind}_config": f"conf/{kind}.conf", **more})


_KINDS = ("mfcc", "fbank", "plp")
_ALI_DIR = 5  # In: train KIND LEAVES GAUSSIANS DATA LANG ALI_DIR DIR

SCRIPTS = {
    **{f"steps/make_{kind}.sh": _features(kind) for kind in _KINDS},
    **{f"steps/make_{k}_pitch.sh": _features(k, pitch_config="conf/pitch.conf") for k in _KINDS},
    "steps/make_mfcc_pitch_online.sh": _features(
        "mfcc", online_pitch_config="conf/online_pitch.conf"
    ),
    "steps/compute_cmvn_stats.sh": Script("compute-cmvn"),
    "utils/prepare_lang.sh": Script("prepare-lang"),
    "utils/format_lm.sh": Script("format-lm"),
    "utils/build_const_arpa_lm.sh": Script("build-const-arpa-lm"),
    "steps/train_mono.sh": Script("train mono"),
    "steps/train_deltas.sh": Script("train deltas", jobs_from=_ALI_DIR),
    "steps/train_lda_mllt.sh": Script("train lda-mllt", jobs_from=_ALI_DIR),
    "steps/train_sat.sh": Script("train sat", jobs_from=_ALI_DIR),
    "steps/train_quick.sh": Script("train quick", jobs_from=_ALI_DIR),
    "steps/make_denlats.sh": Script("make-denlats"),
    "steps/train_mmi.sh": Script("train-mmi", jobs_from=2),
    "steps/align_si.sh": Script("align", {"fmllr": "false"}),
    "steps/align_fmllr.sh": Script("align", {"fmllr": "true"}),
    "steps/nnet3/align.sh": Script("align"),
    "steps/align_fmllr_lats.sh": Script(
        "align", {"fmllr": "true", "lattices": "true"}, ignored=chain_scripts.LATTICES_IGNORED
    ),
    "steps/online/nnet2/get_pca_transform.sh": Script(
        "get-pca-transform", ignored=chain_scripts.PCA_IGNORED
    ),
    "steps/online/nnet2/train_diag_ubm.sh": Script(
        "train-diag-ubm", ignored=chain_scripts.UBM_IGNORED
    ),
    "steps/online/nnet2/train_ivector_extractor.sh": Script(
        "train-ivector-extractor", ignored=chain_scripts.EXTRACTOR_IGNORED
    ),
    "steps/nnet3/chain/build_tree.sh": Script(
        "build-chain-tree", jobs_from=3, ignored=chain_scripts.TREE_IGNORED
    ),
    "steps/nnet3/xconfig_to_configs.py": Script("xconfig-to-configs"),
    "steps/nnet3/chain/train.py": Script(
        "train-chain-network",
        renamed=chain_scripts.TRAIN_RENAMED,
        ignored=chain_scripts.TRAIN_IGNORED,
    ),
    "steps/online/nnet3/prepare_online_decoding.sh": Script(
        "prepare-online-decoding", ignored="stage"
    ),
    "steps/cleanup/segment_long_utterances.sh": Script(
        "segment",
        renamed={"hard_max_segment_length": "max_segment_duration"},
        ignored=cleanup_scripts.IGNORED,
        reordered=cleanup_scripts.for_long_utterances,
    ),
    "steps/cleanup/clean_and_segment_data.sh": Script(
        "segment",
        {"features": "true"},
        ignored=cleanup_scripts.IGNORED,
        reordered=cleanup_scripts.for_cleaning,
    ),
    "utils/mkgraph.sh": Script("mkgraph"),
    "steps/decode.sh": Script("decode"),
    "steps/decode_si.sh": Script("decode"),
    "steps/nnet3/decode.sh": Script("decode"),
    "steps/decode_fmllr.sh": Script("decode-fmllr"),
    "steps/online/nnet2/extract_ivectors_online.sh": Script("extract-ivectors", {"nj": "30"}),
    "steps/online/nnet3/decode.sh": Script("decode-online"),
    "steps/lmrescore.sh": Script("lmrescore", {"lm": "{1}/G.fst"}),
    "steps/lmrescore_const_arpa.sh": Script("lmrescore", {"lm": "{1}/G.carpa"}),
    "steps/score_kaldi.sh": Script("score"),
    "steps/scoring/score_kaldi_wer.sh": Script("score"),
}


def with_threads(jobs: JobOptions) -> JobOptions:
    """Threads in place of a launcher that would run the jobs on this machine.

    That is run.pl, and queue.pl, which most stock recipes name, where there is no grid engine.
    """
    name = Path(jobs.cmd.split()[0]).name if jobs.cmd.strip() else ""
    if name == "queue.pl" and shutil.which("qsub") is None:
        logger.info("There is no qsub for %s, so the jobs run here", shlex.quote(jobs.cmd))
    elif name != "run.pl":
        return jobs
    return replace(
        jobs, cmd="", max_jobs_run=jobs.max_jobs_run if jobs.scheduler else jobs.most_at_once
    )
