"""Training that kjuicer 0.1.0 left unfinished, in version 1 of state.json.

That state has only a digest of the run's options, as Python printed them then. To recognize it,
today's options are printed with the fields of that time. Its alignments and graphs are then dealt
out again, since it shared speakers among jobs by another rule than Kaldi's.
"""

import dataclasses
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kjuicer.data.corpus import Corpus
from kjuicer.io.codecs import INTEGERS, Codec
from kjuicer.io.spelling import normalized
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.batch import old_digest
from kjuicer.jobs.migration import old_shares
from kjuicer.jobs.task import chosen_fields
from kjuicer.train.passes.workspace import GRAPH, Files

_AUDIO = "sample_frequency frame_shift allow_downsample allow_upsample"
_MEL = (
    f"{_AUDIO} frame_length dither preemphasis_coefficient remove_dc_offset window_type "
    "blackman_coeff round_to_power_of_two snip_edges max_feature_vectors num_mel_bins low_freq "
    "high_freq vtln_low vtln_high debug_mel energy_floor raw_energy htk_compat"
)
_BANDS = "num_mel_bins low_freq high_freq num_ceps cepstral_lifter"
_WINDOWED = f"{_AUDIO} dither preemphasis_coefficient {_BANDS}"
_FIELDS = {
    "Mfcc": f"{_MEL} num_ceps use_energy cepstral_lifter",
    "Fbank": f"{_MEL} use_energy use_log_fbank use_power",
    "HtkFeatures": f"{_AUDIO} target_kind frame_length dither remove_dc_offset "
    f"preemphasis_coefficient use_hamming double_fft use_power {_BANDS} cepstral_scale raw_energy "
    "normalize_energy energy_scale silence_floor delta_window acc_window third_window simple_diffs",
    "VariableScale": f"{_WINDOWED} lp_order min_window max_window window_step right_window "
    "threshold normalize_c0",
    **dict.fromkeys(
        ("Concatenated", "Mfcc20", "Mfcc50", "MinCrossEntropy"), f"{_WINDOWED} windows"
    ),
    "Plan": "kind num_leaves num_gaussians source schedule align mono tree normalization deltas "
    "lda sat fmllr",
    "ScheduleOptions": "num_iters max_iter_inc realign_iters power baum_welch seed",
    "AlignOptions": "beam retry_beam boost_silence scale_opts",
    "MonoOptions": "totgauss initial_beam",
    "TreeOptions": "context_opts split_thresh cluster_thresh",
    "NormalizationOptions": "cmvn_opts",
    "DeltaFeatureOptions": "delta_opts",
    "LdaOptions": "dim splice_opts mllt_iters",
    "SatOptions": "fmllr_iters silence_weight",
    "FmllrOptions": "fmllr_update_type fmllr_min_count",
    "BmmPlan": "training candidates selection align",
    "BmmOptions": "num_gaussians num_classes num_iters realign_iters baum_welch seed",
    "CandidateOptions": "past present future second_stream",
    "SelectionOptions": "min_utility min_information max_redundancy max_confusable "
    "max_dependencies max_growth rank_by confusable num_rivals min_frames",
    "FactoredPlan": "source options align",
    "FactoredOptions": "sources given reuse_model mdl_weight gauss_per_state num_iters "
    "group_iters min_group_frames",
    "PhoneTrainingOptions": "mixtures convergence max_iters init_dir seed",
}
_TABLES: dict[str, tuple[str, Codec[Any]]] = {
    "alignments": ("ali", INTEGERS),
    "graphs": ("fsts", GRAPH),
}


def old_run_digest(paths: list[Path], options: Sequence[object], count: int) -> str:
    settings = f"[{', '.join(filter(None, map(_printed, [1, *options])))}]"
    fields = {"paths": list(map(str, paths)), "settings": settings}
    task = {"module": "kjuicer.steps.training.run", "class": "_Identity", "fields": fields}
    return old_digest(task, count, paths)


def _printed(value: Any) -> str:
    """Newer fields and classes are left out at their defaults. Otherwise no old run can match."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    name = type(value).__name__
    old = _FIELDS.get(name, "").split()
    names = old + [field for field in chosen_fields(value) if field not in old]
    parts = [f"{field}={_printed(getattr(value, field, None))}" for field in names]
    return f"{name}({', '.join(parts)})" if parts else ""


def dealt_again(files: Files, corpus: Corpus, shares: list[list[str]], work: Path) -> Files:
    """The same system, with each utterance's alignment and graph in the file of its present job."""
    old = old_shares(corpus, len(shares))
    old_job = {utterance: job for job, share in enumerate(old, 1) for utterance in share}
    for field, (stem, codec) in _TABLES.items():
        if old == shares or (source := getattr(files, field)) is None:
            continue
        folder = work / f"0.{field}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for job, share in enumerate(shares, 1):
            wanted = {normalized(utterance): utterance for utterance in share}
            found = {
                wanted[key]: value
                for holder in {old_job[key] for key in wanted}
                for key, value in read_table(source / f"{stem}.{holder}.gz", codec)
                if key in wanted
            }
            with table_writer(folder / f"{stem}.{job}.gz", codec) as write:
                for utterance in sorted(found):
                    write(utterance, found[utterance])
        files = dataclasses.replace(files, **{field: folder})
    return files
