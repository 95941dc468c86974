#!/usr/bin/env bash
# Trains and tests GMMs and small networks on CMU's AN4: spelled names, addresses and numbers.
#
#   --corpus DIR     The corpus, with etc/ and wav/. The audio may be SPHERE, WAV or FLAC. The LM
#                    is its unigram.
corpus=$(dirname "$0")/../../../shared/corpora/an4
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

if stage 0 "Data and dictionary"; then
  python "$root/local/prepare_an4.py" "$corpus" data
fi

if stage 1 "Lexicon and language model"; then
  make_lang data/local/lm.arpa
fi

if stage 2 "Features"; then
  make_features train test
fi

if stage 3 "Monophones"; then
  kjuicer train mono "${jobs[@]}" data/train data/lang exp/mono
  evaluate mono test
fi

if stage 4 "Triphones"; then
  kjuicer train deltas "${jobs[@]}" 1800 9000 data/train data/lang exp/mono exp/tri1
  evaluate tri1 test
fi

if stage 5 "LDA+MLLT"; then
  kjuicer train lda-mllt "${jobs[@]}" 1800 9000 data/train data/lang exp/tri1 exp/tri2
  evaluate tri2 test
fi

if stage 6 "Speaker-adapted training"; then
  kjuicer train sat "${jobs[@]}" 1800 9000 data/train data/lang exp/tri2 exp/tri3
  evaluate tri3 test
fi

# train_network KIND TARGETS: exp/KIND/final.pt.
train_network() {
  mkdir -p "exp/$1"
  kjuicer convert-data data/train "exp/$1/cuts.jsonl.gz"
  python "$recipe/local/train_network.py" "$1" "exp/$1/cuts.jsonl.gz" "$2" "exp/$1" >&2
}

if stage 7 "A hybrid network, on the triphones' alignments"; then
  train_network hybrid exp/tri1
  cp exp/tri1/final.mdl exp/hybrid/
  kjuicer decode "${jobs[@]}" --config "$recipe/conf/decode.config" \
    --network exp/hybrid/final.pt --priors exp/tri1 exp/tri1/graph data/test exp/hybrid/decode_test
fi

if stage 8 "A CTC network"; then
  mkdir -p exp/ctc
  # The alignments choose among a word's pronunciations. Their times and silences are dropped.
  kjuicer ali-to-phones exp/tri1/final.mdl "ark:gunzip -c exp/tri1/ali.*.gz |" ark,t:- |
    awk 'NR == FNR { sub(/_[BEIS]$/, "", $1); name[$2] = ($1 == "SIL" ? "" : $1); next }
      { for (i = 2; i <= NF; i++) $i = name[$i]; print }' data/lang/phones.txt - >exp/ctc/targets
  train_network ctc exp/ctc/targets
  kjuicer mkgraph --ctc data/lang_test exp/ctc exp/ctc/graph
  kjuicer decode "${jobs[@]}" --acwt 2.5 --post-decode-acwt 30 --beam 25 --lattice-beam 8 \
    --network exp/ctc/final.pt exp/ctc/graph data/test exp/ctc/decode_test
fi

print_results
