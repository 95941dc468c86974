#!/usr/bin/env bash
# Compares variable-scale analysis with fixed windows, on isolated words at 8 kHz.
#
#   --corpus DIR     The Arabic Speech Commands Dataset: the folder that has dataset/.
corpus=
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

# Each side has three settings to choose from on dev: a window in ms, or a threshold.
fixed=(fixed-20 fixed-30 fixed-40)
centered=(centered-15 centered-20 centered-30)

# extract SYSTEM SET...: data/SET becomes data/SYSTEM/SET.
extract() {
  local type=variable-scale conf=data/$1/features.conf set
  mkdir -p "data/$1" && cp "$recipe/conf/features.conf" "$conf"
  case $1 in
    fixed-*) type=mfcc-concatenated && echo "--windows=${1#*-}" ;;
    centered-*) printf '%s\n' --statistic=covariance --centered=true --window-step=5 "--threshold=${1#*-}" ;;
  esac >>"$conf"
  for set in "${@:2}"; do
    kjuicer make-features "${jobs[@]}" --type "$type" --feature-config "$conf" \
      --output "data/$1/$set" "data/$set"
  done
}

# train SYSTEM FOLD. The tree has no context, and splits until each state has its own mixture.
train() {
  kjuicer train deltas "${jobs[@]}" --context-opts "--context-width=1 --central-position=0" \
    --split-thresh 0 --cluster-thresh 0 --num-iters 10 --max-iter-inc 6 --realign-iters 5 \
    485 1500 "data/$1/${2}1" data/lang "exp/start/$2" "exp/$1/$2"
  kjuicer mkgraph data/lang_test "exp/$1/$2" "exp/$1/$2/graph"
}

# decode SYSTEM FOLD SET LINK: decodes with the fold's model, and links exp/SYSTEM/LINK to the result.
decode() {
  kjuicer decode "${jobs[@]}" --config "$recipe/conf/decode.config" \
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

if stage 0 "Audio at 8 kHz, lexicon and grammar"; then
  [ -n "$corpus" ] || die "give --corpus DIR; see --help"
  PYTHONPATH=$root/local python "$recipe/local/prepare.py" "$corpus" data
  kjuicer prepare-lang --position-dependent-phones false data/local/dict "<UNK>" data/local/lang data/lang
  kjuicer format-lm data/lang data/local/lm.arpa data/local/dict/lexicon.txt data/lang_test
fi

if stage 1 "A flat start in each fold, whose alignments start every system"; then
  extract fixed-25 a1 b1
  for fold in a b; do
    kjuicer train mono "${jobs[@]}" --num-iters 9 --totgauss 600 --realign-iters "1 2 3 4 6 8" \
      "data/fixed-25/${fold}1" data/lang "exp/start/$fold"
  done
fi

if stage 2 "Every setting, trained on fold a and tried on dev"; then
  for system in "${fixed[@]}" "${centered[@]}" paper; do
    extract "$system" a1 dev
    train "$system" a
    decode "$system" a dev decode_dev
  done
fi

if stage 3 "The best of each side and the paper's setting: each fold's model on the other fold"; then
  for system in "$(best "${fixed[@]}")" "$(best "${centered[@]}")" paper; do
    extract "$system" a2 b1 b2
    train "$system" b
    for half in 1 2; do
      decode "$system" a "b$half" "decode_test/b$half"
      decode "$system" b "a$half" "decode_test/a$half"
    done
  done
fi

if stage 4 "Results"; then
  cat data/{a,b}{1,2}/utt2spk >exp/utt2spk
  python "$root/local/compare_systems.py" exp/utt2spk \
    exp/{"$(best "${fixed[@]}")","$(best "${centered[@]}")",paper}/decode
fi
