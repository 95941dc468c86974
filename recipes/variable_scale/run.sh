#!/usr/bin/env bash
# Compares variable-scale analysis with fixed windows, and with the other baselines of its paper.
#
#   --corpus DIR     The Arabic Speech Commands Dataset, with dataset/: isolated words, tested at
#                    8 kHz in two folds. Or for a quick trial AN4 or speechocean762.
own_kind() { [ -d "$corpus/dataset" ] && echo commands; }
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

# Each side has as many settings to choose from on dev: a window in ms, or a threshold.
fixed=(fixed-20 fixed-30 fixed-40)
centered=(centered-15 centered-20 centered-30)
papers=(mfcc-concatenated min-cross-entropy variable-scale)

# Each fold's set to train on, and its sets to test on.
if [ "$kind" = commands ]; then
  declare -A train_set=([a]=a1 [b]=b1) test_sets=([a]="b1 b2" [b]="a1 a2")
  dev=dev
  flat_start=(--num-iters 9 --totgauss 600 --realign-iters "1 2 3 4 6 8")
  # The tree has no context, and splits until each state has its own mixture.
  training=(--context-opts "--context-width=1 --central-position=0" --split-thresh 0
    --cluster-thresh 0 --num-iters 10 --max-iter-inc 6 --realign-iters 5 485 1500)
else
  declare -A train_set=([a]=$train) test_sets=([a]=test)
  flat_start=(--num-iters 16 --totgauss 500 --realign-iters "1 2 3 4 5 6 8 10 12 15")
  training=(--num-iters 20 --realign-iters "6 12" "${sizes[@]}")
fi

# extract SYSTEM SET...: data/SET becomes data/SYSTEM/SET, unless that is done.
extract() {
  local type=$1 conf=data/$1/features.conf set
  mkdir -p "data/$1" && cp "$recipe/conf/features.conf" "$conf"
  [ "$kind" != commands ] || echo --sample-frequency=8000 >"$conf" # And Kaldi's dither.
  case $1 in
    fixed-*) type=mfcc-concatenated && echo "--windows=${1#*-}" ;;
    centered-*)
      type=variable-scale
      printf '%s\n' --statistic=covariance --centered=true --window-step=5 "--threshold=${1#*-}"
      ;;
  esac >>"$conf"
  for set in "${@:2}"; do
    [ -e "data/$1/$set/cmvn.scp" ] || kjuicer make-features "${jobs[@]}" --type "$type" \
      --feature-config "$conf" --output "data/$1/$set" "data/$set"
  done
}

# weight SYSTEM WEIGHT: twice the features give twice the scores, and so get half the weight.
weight() {
  awk -v name="$1" -v weight="$2" 'BEGIN { print name ~ /concatenated/ ? weight / 2 : weight }'
}

# train SYSTEM FOLD
train() {
  extract "$1" "${train_set[$2]}"
  kjuicer train deltas "${jobs[@]}" --scale-opts "--acoustic-scale=$(weight "$1" 0.1)" \
    "${training[@]}" "data/$1/${train_set[$2]}" data/lang "exp/start/$2" "exp/$1/$2"
  make_graph "exp/$1/$2"
}

# decode SYSTEM FOLD SET LINK: decodes with the fold's model, and links exp/SYSTEM/LINK to the result.
decode() {
  local config=$recipe/conf/$kind.config
  extract "$1" "$3"
  kjuicer decode "${jobs[@]}" --config "$config" --acwt "$(weight "$1" "$(sed -n 's/^acwt=//p' "$config")")" \
    "exp/$1/$2/graph" "data/$1/$3" "exp/$1/$2/decode_$3" >&2
  mkdir -p "$(dirname "exp/$1/$4")" && ln -sfn "$PWD/exp/$1/$2/decode_$3" "exp/$1/$4"
}

# best SYSTEM...: the one with the lowest WER on dev.
best() {
  local system
  for system in "$@"; do
    echo "$(cat "exp/$system/decode_dev/scoring_kaldi/best_wer") $system"
  done | sort -s -n -k 2,2 | awk 'NR == 1 { print $NF }'
}

if stage 0 "Data, lexicon and language model"; then
  [ "$kind" != librispeech ] || die "this recipe does not take LibriSpeech; see --help"
  if [ "$kind" = commands ]; then
    PYTHONPATH=$root/local python "$recipe/local/prepare.py" "$corpus" data
    echo "$kind" >data/local/kind
    kjuicer prepare-lang --position-dependent-phones false data/local/dict "<UNK>" data/local/lang data/lang
    kjuicer format-lm data/lang data/local/lm.arpa data/local/dict/lexicon.txt data/lang_test
  else
    prepare_corpus
  fi
fi

if stage 1 "Features of dev, and a plot of the windows"; then
  for system in "${fixed[@]}" "${centered[@]}" "${papers[@]}"; do
    extract "$system" "$dev"
  done
  mkdir -p exp
  kjuicer plot-windows "data/variable-scale/$dev" exp/windows.png
  kjuicer plot-windows "data/centered-20/$dev" exp/windows_centered.png
fi

if stage 2 "A flat start in each fold, whose alignments start every system"; then
  for fold in "${!train_set[@]}"; do
    extract fixed-25 "${train_set[$fold]}"
    kjuicer train mono "${jobs[@]}" "${flat_start[@]}" \
      "data/fixed-25/${train_set[$fold]}" data/lang "exp/start/$fold"
  done
fi

if stage 3 "Every setting, trained on the first fold and tried on dev"; then
  for system in "${fixed[@]}" "${centered[@]}" "${papers[@]}"; do
    train "$system" a
    decode "$system" a "$dev" decode_dev
  done
fi

if stage 4 "The best of each side, and the paper's systems, on the test sets"; then
  for system in "$(best "${fixed[@]}")" "$(best "${centered[@]}")" "${papers[@]}"; do
    for fold in "${!train_set[@]}"; do
      [ "$fold" = a ] || train "$system" "$fold"
      for set in ${test_sets[$fold]}; do
        decode "$system" "$fold" "$set" "decode_test/$set"
      done
    done
  done
fi

if stage 5 "Results"; then
  read -ra sets <<<"${test_sets[*]}"
  for set in "${sets[@]}"; do cat "data/$set/utt2spk"; done >exp/utt2spk
  compared=("$(best "${fixed[@]}")" "$(best "${centered[@]}")" "${papers[@]}")
  compared=("${compared[@]/#/exp/}")
  python "$root/local/compare_systems.py" exp/utt2spk "${compared[@]/%//decode}"
fi
