"""Make lattices from audio with an nnet3 model, as if the audio came live.

Give the model's conf/online.conf as --config. Each utterance of a speaker in SPK2UTT_RSPECIFIER
adapts to those before it.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.precision import PrecisionOptions
from kjuicer.asr.live.engine import OnlineEngine, OnlineOptions
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.loop import LatticeGenerator
from kjuicer.asr.options import DecodeOptions, DecodeSettings
from kjuicer.asr.systems.online import OnlineSystem
from kjuicer.asr.systems.online_conf import OnlineConfig, OnlineFeatureOptions
from kjuicer.cli.command_line import Call
from kjuicer.cli.latgen import LatgenOptions, SearchTuning
from kjuicer.cli.recordings import wav_lookup
from kjuicer.data.audio import Audio
from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import TOKENS
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.log import Progress
from kjuicer.options import option
from kjuicer.search.graph import load_graph
from kjuicer.search.options import SearchOptions
from kjuicer.search.shaping import LatticeShape, shaped_engine


@dataclass(frozen=True, kw_only=True)
class ProgramOptions(PrecisionOptions):
    frame_subsampling_factor: int = option(
        1, "Input frames for each output frame. Most chain models need 3.", minimum=1
    )
    chunk_length: float = option(0.18, "No effect, except that 0 or less is --online=false.")
    num_threads_startup: int = option(8, "No effect.")


ARGUMENTS = "MODEL GRAPH SPK2UTT_RSPECIFIER WAV_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (
    *(
        SearchOptions(allow_partial=True),
        OnlineOptions(frames_per_chunk=24),
        ProgramOptions(),
        LatgenOptions(),
    ),
    *(OnlineFeatureOptions(), StreamOptions(), LatticeShape(), SearchTuning()),
)


def run(call: Call) -> None:
    model, graph, spk2utt, wavs, lattices = call.arguments
    search, options, latgen = call[SearchOptions], call[OnlineOptions], call[LatgenOptions]
    if call[ProgramOptions].chunk_length <= 0:
        options = replace(options, online=False)
    if options.do_endpointing and not call[StreamOptions].endpoint_silence_phones:
        raise KjuicerError("--do-endpointing needs --endpoint.silence-phones")
    factor = call[ProgramOptions].frame_subsampling_factor
    settings = DecodeSettings(
        decode=DecodeOptions(
            model=model, frame_subsampling_factor=factor, precision=call[ProgramOptions].precision
        ),
        chunks=ChunkOptions(extra_left_context_initial=options.extra_left_context_initial),
    )
    system = OnlineSystem(Path(model).parent, settings)
    system.config = OnlineConfig(call[OnlineFeatureOptions], call[StreamOptions])
    system.extractor = system.own_extractor()  # As in Kaldi, it resamples only if told to.
    _ = system.ivector_model  # What does not fit is refused before the graph is read.
    speaker_of = {name: key for key, names in read_table(spk2utt, TOKENS) for name in names}
    language = system.language_of(load_graph(graph, system.transitions))

    def make_engine(search: SearchOptions) -> OnlineEngine:
        return OnlineEngine(language, search, call[StreamOptions], options, speaker_of.__getitem__)

    engine = shaped_engine(make_engine, search, call[LatticeShape], system.transitions)
    words = SymbolTable.read(latgen.word_symbol_table) if latgen.word_symbol_table else None
    generator = LatticeGenerator(engine, search.acoustic_scale, words, latgen.num_threads)
    started = time.monotonic()
    with (
        wav_lookup(wavs) as audio_of,
        table_writer(lattices, LATTICE) as write,
        Progress("decode") as progress,
    ):

        def audio(name: str) -> Iterator[Audio]:
            yield audio_of(name)

        utterances = ((name, audio(name)) for name in speaker_of)
        for decoded in generator.run(utterances, progress.advance):
            write(decoded.utterance, decoded.lattice)
        generator.tally.report(started, system.frame_shift)
        if generator.tally.done == 0:
            raise KjuicerError("no utterance was decoded")
