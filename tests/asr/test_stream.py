from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer import KjuicerError, Recognizer, SearchOptions
from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.live.search import LiveSearch
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.search.graph_search import GraphSearch
from tests.steps.kaldi_answers import table

NAMES = ("eve-00", "eve-01", "eve-02")
SYSTEMS = {"tri1": "mfcc", "tri2": "mfcc", "chain": "mfcc_hires"}


def recognizer(name):
    return Recognizer(f"exp/{name}", feature_config=f"conf/{SYSTEMS[name]}.conf", beam=16)


@pytest.fixture
def clips(tiny):
    files = table(Path("data/test/wav.scp"))
    return [soundfile.read(files[name][0], dtype="int16")[0] for name in NAMES]


@pytest.fixture
def speech(clips):
    """The utterances, with pauses made of the quiet that the first one starts with."""
    pause = np.tile(np.concatenate([clips[0][:2000], clips[0][2000:0:-1]]), 5)
    return np.concatenate([part for clip in clips for part in (clip, pause)])


def heard(stream, pieces):
    results = [result for piece in pieces for result in stream.accept(piece)] + stream.finish()
    return [(result.words, result.lattice.arcs.tobytes()) for result in results]


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_pieces_change_nothing_and_pauses_end_utterances(speech, name):
    own, data, rng = recognizer(name), speech.tobytes(), np.random.default_rng(0)
    edges = np.sort(rng.integers(0, len(data), 60))
    cuttings = [
        [speech],
        [data[a:b] for a, b in zip([0, 0, *edges], [0, *edges, len(data)], strict=True)],
        np.array_split(speech / 32768, 300),
    ]
    with ThreadPoolExecutor(3) as pool:
        whole, *others = pool.map(lambda pieces: heard(own.stream(), pieces), cuttings)
    assert others == [whole, whole]
    spoken = [words for words, _ in whole if words]
    assert len(spoken) == 3
    assert [word.text for word in spoken[1]][:3] == ["ERASE", "C", "Q"]
    assert spoken[0][-1].end < spoken[1][0].start < spoken[2][0].start < len(speech) / 16000


def test_partial_results_lead_to_the_final_one(clips):
    stream, texts = recognizer("tri1").stream(endpoints=False), []
    assert stream.partial() == "" and stream.partial_words() == []
    speech = np.concatenate(clips)
    for piece in np.array_split(speech, 20):
        assert stream.accept(piece) == []
        texts.append(stream.partial())
        assert texts[-1].split() == [word.text for word in stream.partial_words()]
    (result,) = stream.finish()
    assert len(set(texts)) > 3 and texts[-1] == result.text
    assert stream.partial() == "" and stream.finish() == []
    stream.accept(speech)
    assert stream.finish()[0].words[0].start == pytest.approx(result.words[0].start, abs=0.03)


def test_a_network_scores_a_stream_as_it_does_the_whole(clips):
    own = recognizer("chain")
    stream = own.stream(endpoints=False)
    stream.accept(clips[1])
    assert stream.finish()[0].words == own.transcribe(clips[1]).words


@pytest.mark.parametrize("level", [0, 0.3])
def test_silence_and_noise_are_cut_too(tiny, level):
    stream = recognizer("chain").stream(8000)
    results = stream.accept(np.random.default_rng(0).normal(0, level, 8000 * 45)) + stream.finish()
    lengths = [0.03 * result.lattice.num_frames for result in results]
    assert max(lengths) <= 20.3 and sum(lengths) == pytest.approx(45, abs=0.05)


@pytest.mark.parametrize(
    ("speech_frames", "options", "frames"),
    [
        (0, {}, 500),
        (0, {"endpoint_rule1_must_contain_nonsilence": True}, 2000),
        (100, {}, 150),
        (100, {"endpoint_rule2_max_relative_cost": -1.0}, 200),
        (100, {"endpoint_rule2_min_utterance_length": 1.75}, 175),
        (2500, {}, 2000),
    ],
)
def test_each_rule_ends_an_utterance_when_kaldis_would(tiny_system, speech_frames, options, frames):
    from kjuicer import DecodingGraph, Fst

    model = TransitionModel.load(tiny_system / "exp/tri1/final.mdl")
    pause, sound = 1, model.num_ids
    graph = DecodingGraph(Fst.from_arcs([(0, 0, pause, 0, 0.0), (0, 0, sound, 0, 0.0)], {0: 0.0}))
    scores = np.full((2600, model.num_ids), -100, np.float32)
    scores[:speech_frames, sound - 1] = scores[speech_frames:, pause - 1] = 0
    own = GraphSearch(graph.composition, SearchOptions(), model.phone == model.phone[pause])
    search = LiveSearch(own, 0.01, StreamOptions(**options).rules)
    first, second, *_ = [*search.advance([scores]), *search.cut()]
    assert (first.found.lattice.num_frames, second.first_frame) == (frames, frames)


def test_bad_pieces_leave_the_stream_usable(clips):
    own = recognizer("tri1")
    with pytest.raises(KjuicerError, match="did you mean endpoint_silence_phones"):
        own.stream(endpoint_silence_phone="1")
    stream = own.stream()
    for piece in (np.zeros((2, 100)), np.array([np.nan]), np.zeros(5, np.int32)):
        with pytest.raises(KjuicerError, match=r"one channel|NaN"):
            stream.accept(piece)
    results = stream.accept(clips[1]) + stream.finish()
    assert results[0].text.startswith("ERASE C Q F")
