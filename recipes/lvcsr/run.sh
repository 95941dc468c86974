#!/usr/bin/env bash
# The two studies of Moore et al., "Juicer: A Weighted Finite-State Transducer speech decoder", with
# a 72k-word LM: graph size against LM pruning, and WER against the beam and the real-time factor.
#
#   --corpus DIR     LibriSpeech, with train-clean-5/, on which a system is trained. Or for a quick
#                    trial speechocean762, for its dict/.
#   --system DIR     For the trial, a recipe folder with exp/tri1 and data/bench.
#   --lm FILE        The large ARPA model.
#   --dev DIR        A data directory to choose the LM weight on, if there is no dev-clean-2/.
default_corpus=$(dirname "$0")/../../../shared/corpora/speechocean762
system=$(dirname "$0")/../../../shared/kaldi/speechocean762
own_paths=system
own_kind() { [ -d "$corpus/dict" ] && echo speechocean762; }
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

if [ "$kind" = librispeech ]; then
  system=$PWD model=exp/tri2 dev=dev test=test
else
  model=exp/tri1 dev=bench test=bench
fi
thresholds=(1e-5 1e-6 1e-7 0)

# study ACTION SET [ARGUMENT...]
study() {
  PYTHONPATH=$root/local python "$recipe/local/study.py" "$1" "$system" $model "data/$2" "${@:3}"
}

if stage 0 "A system, its lexicon, and the graph with no grammar"; then
  if [ "$kind" = librispeech ]; then
    prepare_corpus
    prepare_system tri2
  else
    kjuicer prepare-lang "$corpus/dict" "<UNK>" data/local/lang data/lang
    kjuicer compile-lm "$lm" data/local/compiled.lm
  fi
  kjuicer mkgraph --dynamic data/lang "$system/$model" exp/graph_dynamic
fi

if stage 1 "A static graph for each pruning threshold"; then
  for threshold in "${thresholds[@]}"; do
    pruned=$lm
    if [ "$threshold" != 0 ]; then
      pruned=data/local/pruned_$threshold.arpa
      kjuicer prune-lm --threshold "$threshold" "$lm" "$pruned"
    fi
    kjuicer format-lm data/lang "$pruned" "data/lang_$threshold"
    study build $test "$threshold"
  done
fi

if stage 2 "Decoding with each graph, at the LM weight that is best on dev"; then
  study tune $dev
  study pruning $test "${thresholds[@]}"
fi

if stage 3 "Decoding at each beam"; then
  study beams $test 7 9 11 13 15
fi

if stage 4 "exp/RESULTS.md and exp/beams.png"; then
  study report $test "${thresholds[@]}"
fi
