"""Steps agree with real Kaldi's programs, and each side takes the other's files."""

import shutil
from pathlib import Path

import pytest

from tests.kaldi.live import assert_same_text

GMM_SEARCH = "--max-active=7000 --beam=13 --lattice-beam=6 --acoustic-scale=0.083333"
CHAIN_SEARCH = "--max-active=7000 --beam=15 --lattice-beam=8 --acoustic-scale=1"
SCALES = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1"
STEP = ("--nj=1", "--skip-scoring")


def normalized(data):
    return f"apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:-"


def decode_gmm(live, model, graph, data, more="", then="add-deltas"):
    live(
        f"{normalized(data)} | {then} ark:- ark:- | gmm-latgen-faster {GMM_SEARCH} {more} "
        f"--allow-partial=true {model} {graph}/HCLG.fst ark:- ark:kaldi.lat"
    )


def best_words(live, lattices, lm_weight):
    command = f"lattice-best-path --lm-scale={lm_weight} ark:- ark,t:-"
    return live(f"gunzip -cf {lattices} | {command}").splitlines()


def copied_model(name):
    """Its folder, in which a step may write."""
    shutil.copytree(f"exp/{name}", name, ignore=shutil.ignore_patterns("graph"))
    Path(name).chmod(0o755)
    return name


@pytest.mark.parametrize("name", ["tri1", "tri2"])
def test_decode_finds_kaldis_lattices_for_a_whole_test_set(name, bench, live, cli):
    graph = f"exp/{name}/graph"
    cli("decode", *STEP, graph, "data/test", f"{copied_model(name)}/decode")
    lda = "splice-feats ark:- ark:- | transform-feats exp/tri2/final.mat"
    features = lda if name == "tri2" else "add-deltas"
    decode_gmm(live, f"exp/{name}/final.mdl", graph, "data/test", then=features)
    assert len(best_words(live, "kaldi.lat", 12)) == 130
    live.assert_same_lattices(f"{name}/decode/lat.1.gz", "kaldi.lat", scale=0.083333)


def test_decode_finds_kaldis_lattices_with_a_chain_model(bench, live, cli):
    graph, data = "exp/chain/graph", "data/test_hires"
    options = ("--acwt=1", "--post-decode-acwt=10")
    cli("decode", *STEP, *options, graph, data, f"{copied_model('chain')}/decode")
    live(
        f"{normalized(data)} | nnet3-latgen-faster {CHAIN_SEARCH} --frame-subsampling-factor=3 "
        f"--allow-partial=true exp/chain/final.mdl {graph}/HCLG.fst ark:- ark:- | "
        "lattice-scale --acoustic-scale=10 ark:- ark:kaldi.lat"
    )
    live.assert_same_lattices("chain/decode/lat.1.gz", "kaldi.lat")


@pytest.mark.parametrize("flag", ["--minimize=true", "--word-determinize=false"])
def test_decode_shapes_lattices_as_the_program_does(flag, bench, live, cli):
    own = flag if "minimize" in flag else f"--decode-extra-opts={flag}"
    model, graph = copied_model("tri1"), "exp/tri1/graph"
    cli("decode", *STEP, own, graph, "small", "tri1/shaped")
    cli("decode", *STEP, graph, "small", "tri1/plain")
    decode_gmm(live, f"{model}/final.mdl", graph, "small", flag)
    live.assert_same_lattices("tri1/shaped/lat.1.gz", "kaldi.lat", scale=0.083333)
    assert live("gunzip -c tri1/shaped/*.gz | cksum") != live("gunzip -c tri1/plain/*.gz | cksum")


def test_kaldi_searches_our_graph_as_its_own(bench, live, cli):
    cli("mkgraph", "data/lang", "exp/tri1", "graph")
    decode_gmm(live, "exp/tri1/final.mdl", "graph", "small", "--beam=20")
    Path("kaldi.lat").rename("ours.lat")
    decode_gmm(live, "exp/tri1/final.mdl", "exp/tri1/graph", "small", "--beam=20")
    live.assert_same_lattices("ours.lat", "kaldi.lat", scale=0.083333)


def test_kaldi_decodes_aligns_and_trains_with_a_system_of_ours(tiny, live, cli):
    """The features, lang, tree, model and graph are all kjuicer's."""
    model, data = "exp/tri1/final.mdl", "data/test"
    decode_gmm(live, model, "exp/tri1/graph", data)
    live.assert_same_lattices("exp/tri1/decode_test/lat.1.gz", "kaldi.lat", scale=0.083333)

    cli("align", "--nj=1", data, "data/lang", "exp/tri1", "ali")
    numbers = "NR == FNR {id[$1] = $2; next} {for (i = 2; i <= NF; i++) $i = id[$i]; print}"
    live(f"""
        awk '{numbers}' data/lang/words.txt {data}/text >text.int
        {normalized(data)} | add-deltas ark:- ark:deltas.ark
        compile-train-graphs --read-disambig-syms=data/lang/phones/disambig.int exp/tri1/tree \
          {model} data/lang/L.fst ark:text.int ark:- |
          gmm-align-compiled {SCALES} --beam=10 --retry-beam=40 {model} ark:- ark:deltas.ark \
          ark:k.ali
        gmm-acc-stats-ali {model} ark:deltas.ark 'ark:gunzip -c ali/ali.1.gz |' stats
        gmm-est --remove-low-count-gaussians=false {model} stats ali/next.mdl
    """)
    phones = f"ali-to-phones --per-frame {model} ark:- ark,t:-"
    assert live(f"gunzip -c ali/ali.1.gz | {phones}") == live(f"{phones} <k.ali")

    # And back: the model that Kaldi has estimated from our alignments.
    shutil.copy("ali/next.mdl", model)
    cli("decode", *STEP, "exp/tri1/graph", data, "exp/tri1/again")
    decode_gmm(live, model, "exp/tri1/graph", data)
    live.assert_same_lattices("exp/tri1/again/lat.1.gz", "kaldi.lat", scale=0.083333)


def test_our_steps_score_and_rescore_kaldis_lattices(bench, live, cli):
    live("mkdir decode; gzip <in.lat >decode/lat.1.gz")
    cli("lmrescore", "data/lang", "data/lang_tg", "small", "decode", "rescored")
    live(
        "lattice-lmrescore --lm-scale=-1 ark:in.lat G.fst ark:- | "
        "lattice-lmrescore-const-arpa ark:- data/lang_tg/G.carpa ark:kaldi.lat"
    )
    live.assert_same_lattices("rescored/lat.1.gz", "kaldi.lat")
    words = dict(
        line.split()[::-1] for line in Path("data/lang/words.txt").read_text().splitlines()
    )
    rows = map(str.split, best_words(live, "kaldi.lat", 10))
    Path("heard").write_text("".join(f"{k} {' '.join(map(words.get, x))}\n" for k, *x in rows))
    wer = live("compute-wer --mode=present ark:small/text ark:heard").splitlines()[0]
    assert wer in Path("rescored/wer_10_0.0").read_text()


def test_kaldi_rescores_with_our_const_arpa(bench, live, cli):
    live("gzip <data/train.3g.arpa >lm.gz")
    cli("build-const-arpa-lm", "lm.gz", "data/lang", "lang")
    for name, lang in (("ours", "lang"), ("kaldi", "data/lang_tg")):
        live(f"lattice-lmrescore-const-arpa ark:in.lat {lang}/G.carpa ark:{name}.lat")
    live.assert_same_lattices("ours.lat", "kaldi.lat")


@pytest.mark.parametrize(
    "options",
    [
        "--channel=1 --min-duration=3.9 --output-format=kaldi",
        "--channel=0 --subtract-mean=true",
        "--vtln-map=ark:spk2warp --utt2spk=ark:small/utt2spk",
    ],
)
def test_make_features_obeys_a_conf_file_as_kaldis_program_does(options, bench, live, cli):
    import soundfile

    Path("audio").mkdir()
    with open("audio/wav.scp", "w") as script:
        for key in ("fcaw-an406", "fcaw-an407", "mdms2-an401"):
            samples, rate = soundfile.read(f"{key}.wav", dtype="int16")
            soundfile.write(
                f"audio/{key}.wav", list(zip(samples, samples[::-1], strict=True)), rate
            )
            print(key, f"audio/{key}.wav", file=script)
    Path("mfcc.conf").write_text("\n".join(["--dither=0", *options.split()]))
    skips_some = "min-duration" in options  # As with Kaldi's script, that is too many.
    cli("make-features", "--compress=false", "--mfcc-config=mfcc.conf", "audio", status=skips_some)
    assert_same_text(
        live("copy-feats scp:audio/feats.scp ark,t:-"),
        live("compute-mfcc-feats --config=mfcc.conf scp:audio/wav.scp ark,t:-"),
        0.01,
    )
