#!/usr/bin/env bash
# Compares variable-scale analysis with the four baselines of its paper, on triphone GMMs.
#
#   --corpus DIR     AN4 or speechocean762.
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

baselines=(mfcc-20ms mfcc-50ms mfcc-concatenated min-cross-entropy)
thresholds=(3.5 15 30) # The paper's, and those to tune among.
systems=("${baselines[@]}" "${thresholds[@]/#/variable-scale-}")

# extract SYSTEM SET: data/SET becomes data/SYSTEM/SET.
extract() {
  local type=$1 conf=data/$1/features.conf
  mkdir -p "data/$1" && cp "$recipe/conf/features.conf" "$conf"
  if [[ $1 == variable-scale-* ]]; then
    type=variable-scale
    echo "--threshold=${1##*-}" >>"$conf"
  fi
  kjuicer make-features "${jobs[@]}" --type "$type" --feature-config "$conf" \
    --output "data/$1/$2" "data/$2"
}

# decode_set SYSTEM SET NAME. Twice the features give twice the scores, and so get half the weight.
decode_set() {
  local halved=()
  [ "$1" != mfcc-concatenated ] || halved=(--acwt 0.035)
  kjuicer decode "${jobs[@]}" --config "$recipe/conf/$kind.config" "${halved[@]}" \
    "exp/$1/graph" "data/$1/$2" "exp/$1/decode_$3" >&2
}

# The system with the best of the other thresholds on dev.
tuned() {
  local threshold
  for threshold in "${thresholds[@]:1}"; do
    echo "$(cat "exp/variable-scale-$threshold/decode_dev/scoring_kaldi/best_wer") $threshold"
  done | sort -s -n -k 2,2 | awk 'NR == 1 { print "variable-scale-" $NF }'
}

if stage 0 "Data, lexicon and language model"; then
  prepare_corpus
fi

if stage 1 "Features"; then
  for system in "${systems[@]}"; do
    extract "$system" "$train"
    extract "$system" "$dev"
  done
  mkdir -p exp
  kjuicer plot-windows "data/variable-scale-3.5/$train" exp/windows.png
fi

if stage 2 "Monophones, whose alignments start every system"; then
  kjuicer train mono "${jobs[@]}" --num-iters 16 --totgauss 500 \
    --realign-iters "1 2 3 4 5 6 8 10 12 15" "data/mfcc-20ms/$train" data/lang exp/mono-20ms
fi

if stage 3 "Triphones, and decoding of dev"; then
  for system in "${systems[@]}"; do
    scale=0.1
    [ "$system" != mfcc-concatenated ] || scale=0.05
    kjuicer train deltas "${jobs[@]}" --num-iters 20 --realign-iters "6 12" \
      --scale-opts "--acoustic-scale=$scale" \
      "${sizes[@]}" "data/$system/$train" data/lang exp/mono-20ms "exp/$system"
    kjuicer mkgraph data/lang_test "exp/$system" "exp/$system/graph"
    decode_set "$system" "$dev" dev
  done
fi

if stage 4 "The test set"; then
  for system in "${baselines[@]}" variable-scale-3.5 "$(tuned)"; do
    extract "$system" test
    decode_set "$system" test test
  done
fi

if stage 5 "Results"; then
  compared=("${baselines[@]}" variable-scale-3.5 "$(tuned)")
  compared=("${compared[@]/#/exp/}")
  compare "${compared[@]/%//decode}"
fi
