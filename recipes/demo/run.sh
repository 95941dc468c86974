#!/usr/bin/env bash
# Trains a recognizer on 25 minutes of telephone prompts. In some that it has not heard, it spots
# keywords, and then it transcribes them.
#
#   --corpus DIR     Asterisk's English core sounds, as WAV. By default they are downloaded.
corpus=
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

log=$PWD/exp/demo.log
mkdir -p exp
echo "The log is $log" >&2
log_to "$log"

if stage 0 "Speech and pronunciations"; then
  [ -n "$corpus" ] || "$root/local/download_asterisk.sh" downloads/asterisk
  need_cmudict
  python "$root/local/prepare_asterisk.py" "${corpus:-downloads/asterisk}" data
fi

if stage 1 "Lexicon and language model"; then
  kjuicer train-lm --unk "<UNK>" --vocab data/local/dict/lexicon.txt data/train data/local/lm.arpa
  make_lang data/local/lm.arpa
fi

if stage 2 "Features"; then
  make_features train test
fi

if stage 3 "Monophones"; then
  kjuicer train mono "${jobs[@]}" --num-iters 20 --totgauss 500 data/train data/lang exp/mono
fi

if stage 4 "Triphones"; then
  kjuicer train deltas "${jobs[@]}" --num-iters 20 --realign-iters "5 10 15" \
    500 4000 data/train data/lang exp/mono exp/tri1
fi

if stage 5 "Graph and decoding"; then
  evaluate tri1 test
fi

if stage 6 "Keywords"; then
  printf '%s\n' conference password volume "pound key" >data/local/keywords.txt
  kjuicer spot "${jobs[@]}" --keywords data/local/keywords.txt --lm data/local/lm.arpa \
    --lexicon data/local/dict/lexicon.txt exp/tri1 data/test exp/tri1/spot_test
  awk '{ printf "spotted: %-10s at %5.2f s in %s, with probability %.3f\n", $5, $3, $1, $6 }' \
    exp/tri1/spot_test/hits.ctm >exp/tri1/spotted.txt
fi

if stage 7 "Transcripts"; then
  kjuicer transcribe --output exp/tri1/test.txt exp/tri1 exp/tri1/graph data/test
  stop_logging
  cat <<END

The speaker is Allison Smith, in Asterisk's core sounds (CC BY-SA 3.0). The model knows only her
voice. The LM has seen the training prompts, and of the held-out ones only their single words.
To transcribe a file:

  . $(printf %q "$root/path.sh") && cd $(printf %q "$PWD")
  kjuicer transcribe exp/tri1 exp/tri1/graph FILE.wav

END
  print_results
  echo
  [ ! -e exp/tri1/spotted.txt ] || head -n 4 exp/tri1/spotted.txt
  # Five of the prompts that have three words or more.
  awk 'NR == FNR { key = $1; $1 = ""; heard[key] = $0; next }
    NF > 3 && NF < 20 && count++ % 4 == 0 && shown++ < 5 {
      key = $1; $1 = ""; print "\nsaid: " $0 "\nheard:" heard[key] }' \
    exp/tri1/test.txt data/test/text
fi
