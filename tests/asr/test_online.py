"""Systems that extract their own i-vectors: from an extractor's folder, or an online one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer import Aligner, KjuicerError, Recognizer, read_lattices
from kjuicer.data.corpus import Corpus
from tests.acoustic.extractors import RandomExtractor
from tests.steps.kaldi_answers import table
from tests.steps.test_decode_nnet3 import add_ivector_input

CHAIN = ("--acwt", 1.0, "--skip-scoring", "true", "--nj", 1)
GRAPH = "exp/chain/graph"


@pytest.fixture
def system(tiny):
    """The chain model adds an i-vector to its input, and `few` has three utterances."""
    add_ivector_input()
    Path("few").mkdir()
    for name in ("feats.scp", "wav.scp", "utt2spk", "text"):
        lines = Path("data/test_hires", name).read_text().splitlines(keepends=True)
        Path("few", name).write_text("".join(lines[:3]))
    shutil.copy("data/test_hires/cmvn.scp", "few")
    RandomExtractor(Path("extractor"), Corpus("few").features("eve-00"), dim=40, certainty=0.01)


@pytest.fixture
def online(system):
    """As prepare_online_decoding.sh leaves it, but moved from where its conf files point."""
    shutil.copytree("exp/chain", "online")
    shutil.copytree("extractor", "online/ivector_extractor")
    conf, old = Path("online/conf"), "/gone/exp/chain_online"
    conf.mkdir()
    shutil.copy("conf/mfcc_hires.conf", conf / "mfcc.conf")
    shutil.copy("extractor/online_cmvn.conf", conf)
    shutil.copy("extractor/global_cmvn.stats", "online")
    (conf / "cmvn.conf").write_text("# The defaults.\n")
    (conf / "splice.conf").write_text("--left-context=1\n--right-context=1\n")
    (conf / "online.conf").write_text(
        f"--feature-type=mfcc\n--mfcc-config={old}/conf/mfcc.conf\n"
        f"--ivector-extraction-config={old}/conf/ivector_extractor.conf\n"
        f"--cmvn-config={old}/conf/cmvn.conf\n--global-cmvn-stats={old}/global_cmvn.stats\n"
        "--endpoint.silence-phones=1:2:3:4:5\n"
    )
    (conf / "ivector_extractor.conf").write_text(
        f"--splice-config={old}/conf/splice.conf\n--cmvn-config={old}/conf/online_cmvn.conf\n"
        f"--lda-matrix={old}/ivector_extractor/final.mat\n"
        f"--global-cmvn-stats={old}/ivector_extractor/global_cmvn.stats\n"
        f"--diag-ubm={old}/ivector_extractor/final.dubm\n"
        f"--ivector-extractor={old}/ivector_extractor/final.ie\n--max-count=100\n"
    )


def costs(name):
    return {key: lattice.best_path().cost() for key, lattice in read_lattices(name)}


def test_extracting_as_needed_equals_extracting_first(system, cli):
    cli("extract-ivectors", "--compress=false", "--nj=1", "few", "extractor", "iv")
    cli("decode", *CHAIN, "--online-ivector-dir=iv", GRAPH, "few", "exp/chain/stored")
    own = ("--ivector-extractor=extractor",)
    cli("decode", *CHAIN, *own, "--num-threads=2", GRAPH, "few", "exp/chain/own")
    stored = costs(Path("exp/chain/stored/lat.1.gz"))
    assert len(stored) == 3 and costs(Path("exp/chain/own/lat.1.gz")) == stored
    results = Recognizer("exp/chain", ivector_extractor="extractor").recognize_corpus("few")
    assert {key: result.lattice.best_path().cost() for key, result in results} == stored
    cli("align", *own, "--nj=1", "few", "data/lang_chain", "exp/chain", "ali")
    assert len(Path("ali/words.ctm").read_text().splitlines()) == sum(
        map(len, table(Path("few/text")).values())
    )
    Path("keywords").write_text("erase = IH R EY S\n")
    cli("spot", *own, "--nj=1", "--keywords=keywords", "exp/chain", "few", "hits")
    assert "eve-01" in Path("hits/hits.ctm").read_text()
    cli(
        "ivector-extract-online2",
        "--config=iv/conf/ivector_extractor.conf",
        "ark:echo s eve-00|",
        "scp:few/feats.scp",
        "ark:one",
    )
    assert Path("iv/ivector_online.1.ark").read_bytes().startswith(Path("one").read_bytes())


def test_an_extractor_that_does_not_fit_is_refused_before_any_work(system, cli):
    RandomExtractor(Path("small"), np.random.default_rng(0).normal(size=(50, 40)), dim=7)
    RandomExtractor(Path("narrow"), np.random.default_rng(0).normal(size=(50, 13)), dim=40)
    for folder, message in (("small", "dimension 7, but .* takes 40"), ("narrow", "13, but .* 40")):
        with pytest.raises(KjuicerError, match=message):
            Recognizer("exp/chain", ivector_extractor=folder)
    Path("exp/chain/final.ie.id").write_text("0123\n")
    log = cli(
        "decode", *CHAIN, "--ivector-extractor=extractor", GRAPH, "few", "exp/chain/d", status=1
    )
    assert "final.ie.id differ" in log.err and not Path("exp/chain/d").exists()


def test_a_moved_online_folder_is_a_system(online, cli):
    file = table(Path("few/wav.scp"))["eve-01"][0]
    recognizer = Recognizer("online")
    result = recognizer.transcribe(file)
    assert result.text.startswith("ERASE C Q")
    assert cli("transcribe", "online", file).out.split()[1:] == result.text.split()
    assert Aligner("online", "data/lang_chain").align(file, result.text).words[0].text == "ERASE"
    heard = []
    for weight in (1.0, 0.001):
        stream = recognizer.stream(endpoints=False, ivector_silence_weighting_silence_weight=weight)
        stream.accept(soundfile.read(file)[0])
        heard += stream.finish()
    assert all(own.text.startswith("ERASE C Q") for own in heard)
    assert heard[0].lattice.best_path().cost() != heard[1].lattice.best_path().cost()


@pytest.mark.parametrize("weight", [1.0, 0.001])
def test_a_recording_is_heard_as_a_stream_with_its_blocks(online, weight):
    with open("online/conf/online.conf", "a") as conf:
        conf.write(f"--ivector-silence-weighting.silence-weight={weight}\n")
    recognizer, samples = Recognizer("online"), soundfile.read("speech.wav")[0]
    stream = recognizer.stream(endpoints=False, block_frames=96)
    (heard,) = stream.accept(samples) + stream.finish()
    assert (
        heard.lattice.arcs.tobytes() == recognizer.transcribe("speech.wav").lattice.arcs.tobytes()
    )


def test_online_conf_may_have_any_option_of_kaldis_program(online, cli):
    with open("online/conf/online.conf", "a") as conf:
        conf.write("--frames-per-chunk=30\n--extra-left-context-initial=0\n--prune-interval=25\n")
        conf.write("--do-endpointing=false\n--word-symbol-table=w\n--determinize-lattice=false\n")
    recognizer, samples = Recognizer("online"), soundfile.read("speech.wav")[0]
    streams = [
        recognizer.stream(**given) for given in ({}, {"block_frames": 30}, {"block_frames": 24})
    ]
    costs = [(own.accept(samples) + own.finish())[0].alternatives(1)[0].cost for own in streams]
    assert costs[0] == costs[1] != costs[2]
    cli("decode-online", *CHAIN, GRAPH, "few", "online/step")
    assert not any(lattice.compact for _, lattice in read_lattices(Path("online/step/lat.1.gz")))


def test_the_online_step_and_program_agree_and_adapt_to_a_speaker(online, cli):
    cli("decode-online", *CHAIN, "--silence-weight=0.01", GRAPH, "few", "online/step")
    cli(
        "decode-online",
        *CHAIN,
        "--silence-weight=0.01",
        "--per-utt=true",
        GRAPH,
        "few",
        "online/alone",
    )
    Path("spk2utt").write_text("eve eve-00 eve-01 eve-02 lost\n")
    silence = Path(GRAPH, "phones/silence.csl").read_text().strip()
    program = (
        *("online2-wav-nnet3-latgen-faster", "--config=online/conf/online.conf", "--beam=15"),
        *(
            "--lattice-beam=6",
            "--max-active=7000",
            "--acoustic-scale=1",
            "--frame-subsampling-factor=3",
            "--frames-per-chunk=20",
        ),
        "--ivector-silence-weighting.max-state-duration=40",
        "--ivector-silence-weighting.silence-weight=0.01",
        f"--ivector-silence-weighting.silence_phones={silence}",
        *("online/final.mdl", f"{GRAPH}/HCLG.fst", "ark:spk2utt", "scp:few/wav.scp"),
    )
    assert "lost" in cli(*program, "ark:lat").err
    step, alone = costs(Path("online/step/lat.1.gz")), costs(Path("online/alone/lat.1.gz"))
    assert costs("ark:lat") == step
    assert [step[key] == alone[key] for key in step] == [True, False, False]
    cli(*program, "--do-endpointing", "--endpoint.rule5.min-utterance-length=1", "ark:cut")
    assert all(34 <= lattice.num_frames <= 42 for _, lattice in read_lattices("ark:cut"))
    cli(*program, "--online=false", "ark:whole")
    assert costs("ark:whole").keys() == step.keys()
