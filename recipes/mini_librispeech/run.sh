#!/usr/bin/env bash
# Trains GMMs through SAT on Mini LibriSpeech, five hours of read English, and tests them with a
# large LM, which is composed during the search. What no option gives is downloaded from OpenSLR: the
# two sets, the lexicon and the trigram 3-gram.pruned.1e-7.
#
#   --corpus DIR     The folder with train-clean-5/ and dev-clean-2/.
#   --dev DIR        A data directory to test on, if the corpus has no dev-clean-2/.
#   --lm FILE        An ARPA model in upper case. The pronunciations are then CMUdict's.
dev=$(dirname "$0")/../../../shared/corpora/librispeech/dev
own_paths="dev lm"
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

# download RESOURCE FILE: downloads/FILE, whole or not at all.
download() {
  local url=https://www.openslr.org/resources/$1/$2 file=downloads/$2
  [ ! -e "$file" ] || return 0
  mkdir -p downloads
  if ! if command -v curl >/dev/null; then curl -fL "$url"; else wget -O- "$url"; fi >"$file.part"; then
    rm "$file.part"
    die "cannot download $url; get it yourself, and give --corpus and --lm"
  fi
  mv "$file.part" "$file"
}

if stage 0 "Downloads"; then
  if [ -z "$corpus" ]; then
    for archive in train-clean-5.tar.gz dev-clean-2.tar.gz; do
      download 31 $archive
      tar -xzf downloads/$archive -C downloads || die "downloads/$archive is damaged; delete it"
    done
  fi
  if [ -z "$lm" ]; then
    download 11 3-gram.pruned.1e-7.arpa.gz
    download 11 librispeech-lexicon.txt
  fi
fi

if stage 1 "Data and dictionary"; then
  if [ -z "$lm" ]; then
    words=(--lexicon downloads/librispeech-lexicon.txt)
  else
    need_cmudict
    words=(--lm "$lm")
  fi
  python "$root/local/prepare_librispeech.py" "${words[@]}" --dev "$dev" \
    "${corpus:-downloads/LibriSpeech}" data
fi

if stage 2 "Lexicon and language model"; then
  kjuicer prepare-lang data/local/dict "<UNK>" data/local/lang data/lang
  kjuicer compile-lm "${lm:-downloads/3-gram.pruned.1e-7.arpa.gz}" data/local/compiled.lm
fi

if stage 3 "Features"; then
  make_features train short dev
fi

if stage 4 "Monophones, on the shortest utterances"; then
  kjuicer train mono "${jobs[@]}" --boost-silence 1.25 data/short data/lang exp/mono
  kjuicer align "${jobs[@]}" --boost-silence 1.25 data/train data/lang exp/mono exp/mono_ali
fi

if stage 5 "Triphones"; then
  kjuicer train deltas "${jobs[@]}" --boost-silence 1.25 2000 10000 \
    data/train data/lang exp/mono_ali exp/tri1
fi

if stage 6 "LDA+MLLT"; then
  kjuicer train lda-mllt "${jobs[@]}" --splice-opts "--left-context=3 --right-context=3" \
    2500 15000 data/train data/lang exp/tri1 exp/tri2
fi

if stage 7 "Speaker-adapted training"; then
  kjuicer train sat "${jobs[@]}" 2500 15000 data/train data/lang exp/tri2 exp/tri3
fi

if stage 8 "Decoding, with the LM composed during the search"; then
  kjuicer mkgraph --dynamic data/lang exp/tri3 exp/tri3/graph
  kjuicer decode-fmllr "${jobs[@]}" --config "$recipe/conf/decode.config" \
    --lm data/local/compiled.lm exp/tri3/graph data/dev exp/tri3/decode_dev
fi

print_results
