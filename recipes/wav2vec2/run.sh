#!/usr/bin/env bash
# Tests facebook/wav2vec2-base-960h with and without an LM, on speechocean762 and LibriSpeech.
# It trains nothing. It needs kjuicer's extra huggingface, and downloads the model.
#
#   --corpus DIR       speechocean762, with train/ and test/. Its set bench is tested.
#   --librispeech DIR  A part of LibriSpeech, such as test-clean, or a data directory. Every fourth
#                      utterance is tested.
#   --lm FILE          An ARPA model of English.
#   --posteriors DIR   Has the network's output, as speechocean762.ark and librispeech.ark.
corpus=$(dirname "$0")/../../../shared/corpora/speechocean762
librispeech=$(dirname "$0")/../../../shared/corpora/librispeech/dev
lm=$(dirname "$0")/../../../shared/lm/en-us.3g.arpa.gz
posteriors=
own_paths="librispeech lm posteriors"
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

# recognize SYSTEM OPTION...: decodes both sets, and scores them at the default LM weight alone.
recognize() {
  local set
  for set in speechocean762 librispeech; do
    kjuicer decode "${jobs[@]}" "${@:2}" ${posteriors:+--posteriors "ark:$posteriors/$set.ark"} \
      --scoring-opts "--min-lmwt 12 --max-lmwt 12 --word-ins-penalty 0.0" \
      facebook/wav2vec2-base-960h "data/$set" "exp/$1/decode_$set" >&2
  done
}

if stage 0 "Data"; then
  [ ! -d "$corpus/resource" ] || need_cmudict
  python "$root/local/prepare_speechocean762.py" "$corpus" data/local/speechocean762
  ln -sfn local/speechocean762/bench data/speechocean762
  PYTHONPATH=$root/local python "$recipe/local/prepare_sample.py" "$librispeech" data/librispeech
fi

if stage 1 "Without an LM"; then
  recognize no_lm
fi

if stage 2 "With the LM"; then
  kjuicer compile-lm "$lm" data/local/lm.bin
  recognize lm --lm data/local/lm.bin
fi

print_results
