"""A fast WFST speech decoder for Kaldi recipes and torch code.

The names in ``__all__`` are the public API. Submodules are internal and may change.
Each name is imported on first use, so that ``import kjuicer`` does not load torch.
"""

from importlib import import_module

__version__ = "0.3.0"

# __init__.pyi repeats these for type checkers.
_HOMES = {
    "Aligner": "asr.aligner",
    "Alignment": "asr.result",
    "Alternative": "asr.result",
    "BayesianNetwork": "methods.junction_tree.bayesian_network",
    "Bmm": "methods.bmm.module",
    "ChainLoss": "train.chain.loss",
    "ChainNumerators": "train.chain.numerators",
    "ConcatenatedExtractor": "methods.variable_scale.lhotse_extractors",
    "Consensus": "lattice.mbr",
    "CtcDecoder": "asr.ctc.decoder",
    "CtcOptions": "search.ctc.options",
    "Decoder": "search.decoder",
    "DecodingGraph": "search.graph",
    "ErrorCounts": "evaluate.wer",
    "FbankExtractor": "features.lhotse_extractors",
    "FbankPitchExtractor": "features.lhotse_extractors",
    "Fst": "fst.fst",
    "Gmm": "acoustic.gmm",
    "Hit": "methods.kws.hits",
    "Hybrid": "acoustic.hybrid",
    "Hypothesis": "lattice.arcs",
    "IvectorExtractor": "acoustic.ivector.module",
    "K2Decoder": "k2.decoder",
    "KeywordSpotter": "methods.kws.spotter",
    "KjuicerError": "errors",
    "Language": "language.language",
    "Lattice": "lattice.lattice",
    "Mfcc20Extractor": "methods.variable_scale.lhotse_extractors",
    "Mfcc50Extractor": "methods.variable_scale.lhotse_extractors",
    "MfccExtractor": "features.lhotse_extractors",
    "MfccPitchExtractor": "features.lhotse_extractors",
    "MinCrossEntropyExtractor": "methods.variable_scale.lhotse_extractors",
    "MmiLoss": "k2.loss",
    "NeuralLm": "rescore.neural",
    "Nnet3": "acoustic.nnet3.network",
    "PdfDataset": "acoustic.hybrid_dataset",
    "PitchExtractor": "features.lhotse_extractors",
    "PlpExtractor": "features.lhotse_extractors",
    "PlpPitchExtractor": "features.lhotse_extractors",
    "Recognizer": "asr.recognizer",
    "Rescorer": "rescore.rescorer",
    "Result": "asr.result",
    "SearchOptions": "search.options",
    "Stream": "asr.live.stream",
    "SymbolTable": "io.symbols",
    "TrainableNnet3": "acoustic.nnet3.trainable",
    "UtteranceError": "errors",
    "VariableScaleExtractor": "methods.variable_scale.lhotse_extractors",
    "Word": "io.words",
    "WordAligner": "lattice.align_words",
    "decode_batch": "search.batch",
    "finetune": "api.training",
    "fst_from_k2": "k2.convert",
    "fst_to_k2": "k2.convert",
    "graph_to_k2": "k2.graph",
    "lattice_to_k2": "k2.convert",
    "lattices_from_k2": "k2.convert",
    "make_graph": "api.graphs",
    "prepare_lang": "api.graphs",
    "read_cuts": "api.data",
    "read_fst": "fst.files",
    "read_lattices": "lattice.files",
    "train_chain": "api.training",
    "train_gmm": "api.training",
    "wer": "evaluate.wer",
    "write_fst": "fst.files",
    "write_lattices": "lattice.files",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'kjuicer' has no attribute {name!r}")
    return getattr(import_module(f"kjuicer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
