from kjuicer.acoustic.gmm import Gmm as Gmm
from kjuicer.acoustic.hybrid import Hybrid as Hybrid
from kjuicer.acoustic.hybrid_dataset import PdfDataset as PdfDataset
from kjuicer.acoustic.ivector.module import IvectorExtractor as IvectorExtractor
from kjuicer.acoustic.nnet3.network import Nnet3 as Nnet3
from kjuicer.acoustic.nnet3.trainable import TrainableNnet3 as TrainableNnet3
from kjuicer.api.data import read_cuts as read_cuts
from kjuicer.api.graphs import make_graph as make_graph
from kjuicer.api.graphs import prepare_lang as prepare_lang
from kjuicer.api.training import finetune as finetune
from kjuicer.api.training import train_chain as train_chain
from kjuicer.api.training import train_gmm as train_gmm
from kjuicer.asr.aligner import Aligner as Aligner
from kjuicer.asr.ctc.decoder import CtcDecoder as CtcDecoder
from kjuicer.asr.live.stream import Stream as Stream
from kjuicer.asr.recognizer import Recognizer as Recognizer
from kjuicer.asr.result import Alignment as Alignment
from kjuicer.asr.result import Result as Result
from kjuicer.errors import KjuicerError as KjuicerError
from kjuicer.errors import UtteranceError as UtteranceError
from kjuicer.evaluate.wer import ErrorCounts as ErrorCounts
from kjuicer.evaluate.wer import wer as wer
from kjuicer.features.lhotse_extractors import FbankExtractor as FbankExtractor
from kjuicer.features.lhotse_extractors import FbankPitchExtractor as FbankPitchExtractor
from kjuicer.features.lhotse_extractors import MfccExtractor as MfccExtractor
from kjuicer.features.lhotse_extractors import MfccPitchExtractor as MfccPitchExtractor
from kjuicer.features.lhotse_extractors import PitchExtractor as PitchExtractor
from kjuicer.features.lhotse_extractors import PlpExtractor as PlpExtractor
from kjuicer.features.lhotse_extractors import PlpPitchExtractor as PlpPitchExtractor
from kjuicer.fst.files import read_fst as read_fst
from kjuicer.fst.files import write_fst as write_fst
from kjuicer.fst.fst import Fst as Fst
from kjuicer.io.symbols import SymbolTable as SymbolTable
from kjuicer.io.words import Word as Word
from kjuicer.k2.convert import fst_from_k2 as fst_from_k2
from kjuicer.k2.convert import fst_to_k2 as fst_to_k2
from kjuicer.k2.convert import lattice_to_k2 as lattice_to_k2
from kjuicer.k2.convert import lattices_from_k2 as lattices_from_k2
from kjuicer.k2.decoder import K2Decoder as K2Decoder
from kjuicer.k2.graph import graph_to_k2 as graph_to_k2
from kjuicer.k2.loss import MmiLoss as MmiLoss
from kjuicer.lattice.align_words import WordAligner as WordAligner
from kjuicer.lattice.arcs import Hypothesis as Hypothesis
from kjuicer.lattice.files import read_lattices as read_lattices
from kjuicer.lattice.files import write_lattices as write_lattices
from kjuicer.lattice.lattice import Lattice as Lattice
from kjuicer.lattice.mbr import Consensus as Consensus
from kjuicer.methods.bmm.module import Bmm as Bmm
from kjuicer.methods.junction_tree.bayesian_network import BayesianNetwork as BayesianNetwork
from kjuicer.methods.kws.hits import Hit as Hit
from kjuicer.methods.kws.spotter import KeywordSpotter as KeywordSpotter
from kjuicer.methods.variable_scale.lhotse_extractors import (
    ConcatenatedExtractor as ConcatenatedExtractor,
)
from kjuicer.methods.variable_scale.lhotse_extractors import Mfcc20Extractor as Mfcc20Extractor
from kjuicer.methods.variable_scale.lhotse_extractors import Mfcc50Extractor as Mfcc50Extractor
from kjuicer.methods.variable_scale.lhotse_extractors import (
    MinCrossEntropyExtractor as MinCrossEntropyExtractor,
)
from kjuicer.methods.variable_scale.lhotse_extractors import (
    VariableScaleExtractor as VariableScaleExtractor,
)
from kjuicer.rescore.neural import NeuralLm as NeuralLm
from kjuicer.rescore.rescorer import Rescorer as Rescorer
from kjuicer.search.batch import decode_batch as decode_batch
from kjuicer.search.ctc.options import CtcOptions as CtcOptions
from kjuicer.search.decoder import Decoder as Decoder
from kjuicer.search.graph import DecodingGraph as DecodingGraph
from kjuicer.search.options import SearchOptions as SearchOptions
from kjuicer.train.chain.loss import ChainLoss as ChainLoss
from kjuicer.train.chain.numerators import ChainNumerators as ChainNumerators

__version__: str
from kjuicer.asr.result import Alternative as Alternative
from kjuicer.language.language import Language as Language
