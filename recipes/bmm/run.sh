#!/usr/bin/env bash
# Compares buried Markov models with HMMs, on monophones of one state and on triphones.
#
#   --corpus DIR     AN4 or speechocean762.
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

one=(exp/one/{hmm,hmm_large,bmm,bmm_observed,bmm_present,bmm_information})
tri=(exp/tri/{hmm,hmm_large,bmm,bmm_information})

# bury SETTING NAME OPTION...: exp/SETTING/hmm becomes exp/SETTING/NAME.
bury() {
  local lang=data/lang
  [ "$1" != one ] || lang=data/lang_one
  kjuicer train-bmm "${jobs[@]}" --num-iters 4 "${@:3}" "data/$train" "$lang" "exp/$1/hmm" "exp/$1/$2"
}

# number_of WHAT SYSTEM
number_of() {
  kjuicer bmm-info "$2/final.mdl" | sed -n "s/^number of $1 //p"
}

if stage 0 "Data, and the alignments that start every system"; then
  prepare_corpus
  prepare_system tri1
fi

if stage 1 "HMMs"; then
  kjuicer prepare-lang --num-nonsil-states 1 --num-sil-states 1 \
    data/local/dict "<UNK>" data/local/lang_one data/lang_one
  kjuicer format-lm data/lang_one data/local/lm.arpa data/local/dict/lexicon.txt data/lang_one_test
  phones=$(wc -l <data/lang_one/phones/roots.int)
  schedule=("${jobs[@]}" --num-iters 24 --max-iter-inc 14 --realign-iters "8 16")
  # As in the paper: 48 Gaussians a phone, on 13 cepstra and their deltas.
  kjuicer train deltas "${schedule[@]}" --context-opts "--context-width=1 --central-position=0" \
    --delta-opts --delta-order=1 --power 0 $((phones)) $((48 * phones)) \
    "data/$train" data/lang_one exp/tri1 exp/one/hmm
  kjuicer mkgraph data/lang_one_test exp/one/hmm exp/one/hmm/graph
  kjuicer train deltas "${schedule[@]}" "${sizes[@]}" "data/$train" data/lang exp/tri1 exp/tri/hmm
  kjuicer mkgraph data/lang_test exp/tri/hmm exp/tri/hmm/graph
fi

if stage 2 "Buried Markov models, and HMMs of as many parameters"; then
  for setting in one tri; do
    hmm=exp/$setting/hmm
    bury "$setting" bmm
    kjuicer plot-bmm "exp/$setting/bmm" "exp/$setting/bmm/dependencies.png"
    bury "$setting" hmm_large --max-dependencies 0 --num-gaussians \
      $(($(number_of gaussians "$hmm") * $(number_of parameters "exp/$setting/bmm") / \
        $(number_of parameters "$hmm") + 1))
    bury "$setting" bmm_information --rank-by information --max-confusable inf \
      --max-dependencies 1 --max-growth inf
  done
  bury one bmm_observed --confusable observed --num-rivals 3 --max-confusable 0.04 \
    --max-dependencies 1
  bury one bmm_present --past 0 --present --rank-by information --max-confusable inf \
    --max-dependencies 1 --max-growth inf
fi

if stage 3 "Decoding"; then
  for system in "${one[@]}" "${tri[@]}"; do
    acwt=0.075
    [[ $system != exp/one/* ]] || acwt=0.11
    decode_both "${system%/*}/hmm/graph" data "$system" --config "$recipe/conf/$kind.config" --acwt "$acwt"
  done
fi

if stage 4 "Results"; then
  for system in "${one[@]}" "${tri[@]}"; do
    echo "$system: $(number_of parameters "$system") parameters," \
      "$(number_of dependencies "$system") dependencies," \
      "log-likelihood $(awk 'END { print $2 }' "$system/log/likelihoods.txt")"
  done
  compare "${one[@]/%//decode}"
  compare "${tri[@]/%//decode}"
fi
