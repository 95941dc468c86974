"""The stages of a chain recipe, called as Kaldi's recipes call them."""

import shlex
import shutil
from pathlib import Path

import pytest

import kjuicer
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from tests.tiny.trained_chain import XCONFIG

BEFORE = """
steps/make_mfcc.sh --nj 1 --mfcc-config conf/mfcc_hires.conf data/hires
steps/online/nnet2/get_pca_transform.sh --cmd run.pl --max-utts 100 --subsample 2 \
    --splice-opts '--left-context=3 --right-context=3' data/hires exp/pca
steps/online/nnet2/train_diag_ubm.sh --cmd run.pl --nj 30 --num-frames 7000 \
    data/hires 8 exp/pca exp/ubm
steps/online/nnet2/train_ivector_extractor.sh --nj 15 --num-processes 2 --ivector-dim 4 \
    --online-cmvn-iextractor true data/hires exp/ubm exp/extractor
steps/online/nnet2/extract_ivectors_online.sh --nj 1 data/hires exp/extractor exp/ivectors
steps/align_fmllr_lats.sh --nj 2 --cmd run.pl data/train data/lang exp/tri3 exp/lats
steps/nnet3/chain/build_tree.sh --frame-subsampling-factor 3 --cmd run.pl \
    --context-opts '--context-width=3 --central-position=1' \
    99 data/train data/lang_chain exp/lats exp/tree
"""
AFTER = """
steps/nnet3/xconfig_to_configs.py --xconfig-file network.xconfig --config-dir exp/tdnn/configs/
steps/nnet3/chain/train.py --stage=-10 --cmd=run.pl --feat.online-ivector-dir=exp/ivectors \
    --feat.cmvn-opts=--config=conf/online_cmvn.conf --chain.xent-regularize 0.1 --egs.dir '' \
    --chain.lm-opts=--num-extra-lm-states=20 --trainer.add-option=--optimization.x=2 \
    --trainer.num-epochs=8 --trainer.optimization.num-jobs-initial 2 --use-gpu=false \
    '--egs.opts=--frames-overlap-per-eg 0 --online-cmvn true' --reporting.email= \
    --feat-dir=data/hires --tree-dir=exp/tree --lat-dir=exp/lats --dir=exp/tdnn \
    --minibatch-size 16 --chunk-width 90 --learning-rate 0.08 --num-threads 1 --bf16 false
utils/mkgraph.sh --self-loop-scale 1.0 data/lang exp/tree exp/tree/graph
steps/online/nnet3/prepare_online_decoding.sh --mfcc-config conf/mfcc_hires.conf \
    data/lang_chain exp/extractor exp/tdnn exp/online
steps/online/nnet3/decode.sh --nj 1 --acwt 1.0 --post-decode-acwt 10.0 \
    exp/tree/graph data/test_hires exp/online/decode
"""


def test_the_stages_lead_to_an_online_model_of_triphones(tiny, cli):
    def run(commands):
        return [cli(*shlex.split(line)) for line in commands.strip().splitlines()][-1]

    shutil.copytree("data/train", "data/hires")
    Path("conf/online_cmvn.conf").touch()
    run(BEFORE)
    pdfs = cli("tree-info", "exp/tree/tree").out.split()[1]
    Path("network.xconfig").write_text(XCONFIG.replace("dim=1 ", f"dim={pdfs} "))
    assert float(run(AFTER).out.split()[1]) < 10
    assert "--cmvn-config" in Path("exp/online/conf/online.conf").read_text()
    assert not Path("exp/tdnn/.work").exists()


def test_a_transcripts_lattice_has_its_words_and_its_alignment_and_other_phones(tiny, cli):
    cli(
        "align",
        "--nj",
        1,
        "--lattices",
        "--final-beam",
        60,
        "data/test",
        "data/lang",
        "exp/tri1",
        "lats",
    )
    model, words = (
        TransitionModel.load("lats/final.mdl"),
        kjuicer.SymbolTable.read("data/lang/words.txt"),
    )
    alignments = dict(read_table(Path("lats/ali.1.gz"), INTEGERS))
    texts = dict(line.split(" ", 1) for line in Path("data/test/text").read_text().splitlines())
    lattices = dict(kjuicer.read_lattices(Path("lats/lat.1.gz")))
    assert list(lattices) == list(texts)
    for key, lattice in lattices.items():
        paths = lattice.nbest(5, 0.1)
        assert {" ".join(map(words.symbol, path.words)) for path in paths} == {texts[key]}
        assert model.pdf[paths[0].alignment].tolist() == model.pdf[alignments[key]].tolist()
    assert sum(len(lattice.arcs) for lattice in lattices.values()) > sum(
        len(model.split_to_phones(ids)) + 2 for ids in alignments.values()
    )
    cli("train", "chain", "--nj", 1, "--num-epochs", 0, "data/test", "data/lang", "lats", "bare")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "steps/nnet3/chain/train.py --trainer.input-model a.raw",
            "unknown option --trainer-input",
        ),
        ("steps/nnet3/chain/train.py --dir a", "give --dir, --feat-dir"),
        ("steps/nnet3/chain/build_tree.sh 9 data/train data/lang exp/tri1 a", "not the topology"),
        ("steps/online/nnet3/prepare_online_decoding.sh data/lang exp/chain a", "speaker's CMVN"),
        ("train-diag-ubm a 1 b c", "unknown command"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tiny, cli, words, message):
    assert message in cli(*words.split(), status=1).err
