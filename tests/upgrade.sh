#!/usr/bin/env bash
# Runs the released example with the released code. The checkout must then take that folder up, with
# Snakemake's record of the run and without, and give the same tables.
set -euo pipefail
release=85bed56
checkout=$(cd "$(dirname "$0")/.." && pwd)
if ! git -C "$checkout" cat-file -e "$release^{commit}" 2>/dev/null; then
    echo "Not run: this clone's history lacks the release $release." >&2
    exit 0
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/release"
git -C "$checkout" archive "$release" | tar -xC "$scratch/release"
cd "$scratch"
export PATH=$checkout/.venv/bin:$PATH

PYTHONPATH=$scratch/release/src rlskat init study
(cd study && PYTHONPATH=$scratch/release/src rlskat run --cores 2 --quiet all)
cp -a study/results released
cp -a study moved
rm -r moved/.snakemake moved/results/{report.html,heritability/results.tsv}
for folder in study moved; do
    (cd "$folder" && rlskat run --cores 2 --quiet all)
    python "$checkout/tests/same_tables.py" released "$folder/results" 1e-10
done
