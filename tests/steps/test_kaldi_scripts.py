"""The pipelines of steps/decode.sh and steps/score_kaldi.sh, with the programs' bare names."""

import os
import subprocess
from pathlib import Path

from tests.steps.decoding import lattice_bytes, subset

PIPELINES = r"""
set -euo pipefail
model=exp/tri2 out=exp/tri2/script
mkdir $out
test "$(am-info --print-args=false $model/final.mdl | awk '/pdfs/ {print $NF}')" \
  -eq "$(cat $model/graph/num_pdfs)"
features="apply-cmvn --utt2spk=ark:small/utt2spk scp:small/cmvn.scp scp:small/feats.scp ark:- |"
features+=" splice-feats $(cat $model/splice_opts) ark:- ark:- |"
features+=" transform-feats $model/final.mat ark:- ark:- |"
gmm-latgen-faster-parallel --num-threads=2 --max-active=7000 --beam=13.0 --lattice-beam=6.0 \
  --acoustic-scale=0.083333 --allow-partial=true --word-symbol-table=$model/graph/words.txt \
  $model/final.mdl $model/graph/HCLG.fst "ark,s,cs:$features" "ark:|gzip -c > $out/lat.1.gz"
lattice-scale --inv-acoustic-scale=12 "ark:gunzip -c $out/lat.*.gz|" ark:- |
  lattice-add-penalty --word-ins-penalty=0.5 ark:- ark:- |
  lattice-best-path --word-symbol-table=$model/graph/words.txt ark:- ark,t:- |
  awk 'NR == FNR {word[$2] = $1; next} {for (i = 2; i <= NF; i++) $i = word[$i]; print}' \
    $model/graph/words.txt - |
  compute-wer --text --mode=present ark:small/text ark,p:- > $out/wer
"""


def test_the_scripts_pipelines_give_what_the_step_gives(tiny, cli):
    subset("data/test", "small", 2, 2)
    cli("link-programs", "bin")
    path = f"{tiny}/bin:{os.environ['PATH']}"
    subprocess.run(["bash", "-c", PIPELINES], env=os.environ | {"PATH": path}, check=True)
    cli("decode", "exp/tri2/graph", "small", "exp/tri2/step")
    assert lattice_bytes("exp/tri2/script") == lattice_bytes("exp/tri2/step")
    assert Path("exp/tri2/script/wer").read_text() == Path("exp/tri2/step/wer_12_0.5").read_text()
