"""The options of Kaldi's chain scripts that have another name here, or no counterpart.

Those without one steer Kaldi's jobs, its archives of examples or its optimizer. Names are patterns,
spelled as fields are.
"""

TRAIN_RENAMED = {
    **{
        f"chain_{name}": name
        for name in (
            *("xent_regularize", "leaky_hmm_coefficient", "l2_regularize", "lm_opts"),
            *("left_tolerance", "right_tolerance", "frame_subsampling_factor"),
        )
    },
    "feat_online_ivector_dir": "online_ivector_dir",
    "feat_cmvn_opts": "cmvn_opts",
    "trainer_num_epochs": "num_epochs",
    "trainer_dropout_schedule": "dropout_schedule",
    "trainer_srand": "seed",
}
TRAIN_IGNORED = """stage egs_cmd egs_dir egs_stage egs_nj egs_chunk_* cleanup* reporting_*
    chain_apply_deriv_weights chain_alignment_subsampling_factor trainer_optimization_*
    trainer_num_chunk_per_minibatch trainer_frames_per_iter trainer_max_param_change
    trainer_add_option trainer_shuffle_buffer_size trainer_lda_* trainer_deriv_truncate_margin"""
TREE_IGNORED = "stage leftmost_questions_truncate"
LATTICES_IGNORED = "generate_ali_from_lats max_active"
PCA_IGNORED = "cmd stage max_utts subsample"
_JOBS = "cmd nj stage num_threads parallel_opts cleanup subsample"
UBM_IGNORED = f"{_JOBS} num_frames num_iters num_iters_init num_gselect initial_gauss_proportion"
EXTRACTOR_IGNORED = f"{_JOBS} num_processes"
