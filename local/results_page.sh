#!/usr/bin/env bash
# Makes a recipe's RESULTS.md from the %WER lines that it prints.
# Usage: recipes/an4/run.sh | local/results_page.sh AN4 >recipes/an4/RESULTS.md
set -euo pipefail
[ $# -eq 1 ] || { sed -n '2,3s/^# //p' "$0" >&2 && exit 1; }

rows=$(awk '$1 == "%WER" && $NF ~ /\/wer_/ {
  gsub(",", "")
  n = split($NF, path, "/")
  split(path[n], setting, "_")
  row = sprintf("| %s | %s | %s | %s / %s | %s | %s |", path[n - 2], substr(path[n - 1], 8), $2, $4, $6, setting[2], setting[3])
  print row
}' | LC_ALL=C sort -u)
[ -n "$rows" ] || { echo "$0: the input has no %WER line" >&2 && exit 1; }

cat <<END
# Results on $1

Made by \`run.sh | local/results_page.sh\`. As in Kaldi, each row has the LM weight and word insertion
penalty that are best on its own set. A set that ends in \`.si\` is the first pass, before adaptation.

| System | Set | WER (%) | Errors / words | LM weight | Penalty |
| --- | --- | --- | --- | --- | --- |
$rows
END
