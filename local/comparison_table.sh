#!/usr/bin/env bash
# Makes a table for RESULTS.md from the %WER lines of a recipe that compares systems.
# Usage: recipes/variable_scale/run.sh | local/comparison_table.sh
set -euo pipefail

echo "| System | Dev WER (%) | Test WER (%) | Errors / words | Change, with its 95% interval | LM weight | Penalty |"
echo "| --- | --- | --- | --- | --- | --- | --- |"
awk '$1 == "%WER" && $15 == "dev" {
  gsub(",", "")
  n = split($14, setting, "_")
  sub(/^exp\//, "", $14)
  sub(/(\/decode)?_test\/wer_[^\/]*$/, "", $14)
  change = NF > 16 ? sprintf("%s (%s to %s)", $18, $21, $22) : "baseline"
  printf "| `%s` | %s | %s | %s / %s | %s | %s | %s |\n", $14, $16, $2, $4, $6, change, setting[n - 1], setting[n]
}'
