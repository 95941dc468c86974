#!/usr/bin/env bash
# Trains and tests GMM systems on CMU's AN4: spelled names, addresses and numbers.
#
#   --corpus DIR     The corpus, with etc/ and wav/.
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

print_results
