"""Writing a system in Vosk's layout."""

from pathlib import Path

from kjuicer.acoustic.ivector.options import IvectorOptions
from kjuicer.acoustic.kinds import NNET3
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import open_hmm_system
from kjuicer.errors import KjuicerError
from kjuicer.features.online_cmvn import OnlineCmvnOptions, OnlineCmvnPipeline
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.matrix import write_array
from kjuicer.io.new_folder import new_folder
from kjuicer.io.tokens import writing
from kjuicer.log import logger
from kjuicer.train.chain.online_folder import write_settings, write_splicing

_GRAPHS = (("HCLG.fst", "words.txt"), ("HCLr.fst", "Gr.fst", "disambig_tid.int"))
_EXTRAS = ("words.txt", "phones.txt", "phones/word_boundary.int", "phones/align_lexicon.int")
_SEARCH = {"min-active": 200, "max-active": 7000, "beam": 13.0, "lattice-beam": 6.0}
_FIXED_IN_VOSK = ("num_gselect", "min_post", "posterior_scale", "online_cmvn_iextractor")


def export_vosk(model: Path, graph: Path | None, target: Path) -> None:
    system = open_hmm_system(model, graph_dir=graph)
    if system.kind != NNET3 or system.model_file.name != "final.mdl":
        raise KjuicerError(f"Vosk takes a final.mdl with an nnet3 network, and {model} has none")
    system.check_graph_dir()
    with new_folder(target) as draft:
        for name in ("am", "conf", "graph/phones"):
            (draft / name).mkdir(parents=True)
        _write_features(system, draft)
        _write_extractor(system, draft / "ivector")
        _write_graph(system.graph_dir, draft / "graph")
        copy_file(system.model_file, draft / "am" / "final.mdl")
        if (tree := system.tree_dir / "tree").exists():  # Vosk ignores it, but finetune does not.
            copy_file(tree, draft / "am" / "tree")
        settings: dict[str, object] = {
            **_SEARCH,
            "acoustic-scale": system.search_options({}).acoustic_scale,
            "frame-subsampling-factor": system.subsampling,
            "endpoint.silence-phones": ":".join(map(str, system.silence_phones or [1])),
        }
        write_settings(draft / "conf" / "model.conf", settings)
    logger.info("Wrote %s", target)


def _write_features(system: KaldiSystem, root: Path) -> None:
    extractor, pipeline = system.extractor, system.pipeline
    if extractor.kind not in ("mfcc", "fbank"):
        raise KjuicerError(f"only models of MFCC or fbank are exported, not of {extractor.kind}")
    lines = "".join(f"{line}\n" for line in extractor.settings())
    write_text(root / "conf" / f"{extractor.kind}.conf", lines)
    if isinstance(pipeline, OnlineCmvnPipeline) and pipeline.online == OnlineCmvnOptions():
        with writing(root / "am" / "global_cmvn.stats") as writer:
            write_array(writer, pipeline.overall)
    elif isinstance(pipeline, OnlineCmvnPipeline) or pipeline.cmvn.norm_means:
        raise KjuicerError(
            f"{system.directory} takes a kind of CMVN that Vosk lacks: it has none, or online CMVN "
            "with the default options"
        )


def _write_extractor(system: KaldiSystem, folder: Path) -> None:
    if (model := system.ivector_model) is None:
        return
    config = model.config
    for name in _FIXED_IN_VOSK:
        if getattr(config, name) != getattr(IvectorOptions, name):
            raise KjuicerError(f"the i-vector extractor has its own {name}, which Vosk cannot take")
    folder.mkdir()
    files = {
        "final.mat": config.lda_matrix,
        "global_cmvn.stats": config.global_cmvn_stats,
        "online_cmvn.conf": config.cmvn_config,
        "final.dubm": config.diag_ubm,
        "final.ie": config.ivector_extractor,
    }
    for name, source in files.items():
        copy_file(source, folder / name)
    write_splicing(folder / "splice.conf", model.splicing)


def _write_graph(source: Path, folder: Path) -> None:
    whole = [names for names in _GRAPHS if all((source / name).exists() for name in names)]
    if not whole:
        raise KjuicerError(
            f"{source} has no HCLG.fst, and Vosk needs the LM in the graph; "
            "run kjuicer mkgraph without --dynamic"
        )
    for name in {*whole[0], *_EXTRAS}:
        if (source / name).exists():
            copy_file(source / name, folder / name)
