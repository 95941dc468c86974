#!/usr/bin/env bash
# Trains and tests GMM systems on speechocean762: English read by learners, half of them children.
#
# dev and test each take 25 speakers of the corpus's test set, and bench is every fifth utterance of
# dev. The LM is a trigram of the training text. Pronunciations come from CMUdict, and else from the
# corpus.
#
#   --corpus DIR     The corpus, with train/ and test/. A copy with dev/ and dict/ keeps its own.
corpus=$(dirname "$0")/../../../shared/corpora/speechocean762
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

if stage 0 "Data and dictionary"; then
  [ ! -d "$corpus/resource" ] || need_cmudict
  python "$root/local/prepare_speechocean762.py" "$corpus" data
fi

if stage 1 "Lexicon and language model"; then
  kjuicer train-lm --order 3 data/train data/local/lm.arpa
  make_lang data/local/lm.arpa
fi

if stage 2 "Features"; then
  make_features train dev test bench
fi

if stage 3 "Monophones"; then
  kjuicer train mono "${jobs[@]}" data/train data/lang exp/mono
  evaluate mono bench
fi

if stage 4 "Triphones"; then
  kjuicer train deltas "${jobs[@]}" 2000 15000 data/train data/lang exp/mono exp/tri1
  evaluate tri1 bench
fi

if stage 5 "LDA+MLLT"; then
  kjuicer train lda-mllt "${jobs[@]}" 2000 15000 data/train data/lang exp/tri1 exp/tri2
  evaluate tri2 bench
fi

if stage 6 "Speaker-adapted training"; then
  kjuicer train sat "${jobs[@]}" 2000 15000 data/train data/lang exp/tri2 exp/tri3
  evaluate tri3 bench
fi

if stage 7 "The last system on the test set"; then
  evaluate tri3 test
fi

print_results
