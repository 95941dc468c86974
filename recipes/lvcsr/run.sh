#!/usr/bin/env bash
# The two studies of Moore et al., "Juicer: A Weighted Finite-State Transducer speech decoder", with
# a 72k-word LM: graph size against LM pruning, and WER against the beam and the real-time factor.
#
#   --corpus DIR     speechocean762, for its dict/.
#   --system DIR     A recipe folder with exp/tri1 and data/bench.
#   --lm FILE        The large ARPA model.
shared=$(dirname "$0")/../../../shared
corpus=$shared/corpora/speechocean762
system=$shared/kaldi/speechocean762
lm=$shared/lm/en-us.3g.arpa.gz
own_paths="system lm"
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

thresholds=(1e-5 1e-6 1e-7 0)
study() { python "$recipe/local/study.py" "$1" "$system" "${@:2}"; }

if stage 0 "Lexicon, and the graph with no grammar"; then
  kjuicer prepare-lang "$corpus/dict" "<UNK>" data/local/lang data/lang
  kjuicer mkgraph --dynamic data/lang "$system/exp/tri1" exp/graph_dynamic
  kjuicer compile-lm "$lm" data/local/compiled.lm
fi

if stage 1 "A static graph for each pruning threshold"; then
  for threshold in "${thresholds[@]}"; do
    pruned=$lm
    if [ "$threshold" != 0 ]; then
      pruned=data/local/pruned_$threshold.arpa
      kjuicer prune-lm --threshold "$threshold" "$lm" "$pruned"
    fi
    kjuicer format-lm data/lang "$pruned" "data/lang_$threshold"
    study build "$threshold"
  done
fi

if stage 2 "Decoding with each graph"; then
  study pruning "${thresholds[@]}"
fi

if stage 3 "Decoding at each beam"; then
  study beams 7 9 11 13 15
fi

if stage 4 "Tables and plot"; then
  study report "${thresholds[@]}"
fi
