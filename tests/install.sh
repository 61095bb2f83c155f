#!/usr/bin/env bash
# Installs the last commit from a wheel and from a git URL, each into a clean environment outside
# the checkout, and compares their example's tables with the checkout's. Each run must be brief.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
# A new release of a dependency must not fail CI.
[ -z "${CI:-}" ] || export PIP_CONSTRAINT=$checkout/envs/requirements.txt

example() {
    "$1/rlskat" init "$2"
    (cd "$2" && PATH=/usr/bin:/bin "$1/rlskat" run --cores 2) 2>&1 | tee said.txt
    test "$(wc -l <said.txt)" -le 40
    grep -q '^Findings' said.txt
}
example "$checkout/.venv/bin" expected

git clone --quiet "$checkout" source
"$checkout/.venv/bin/pip" wheel --quiet --no-deps ./source
rm -rf source
for source in "$scratch"/rlskat-*.whl "git+file://$checkout"; do
    rm -rf environment study
    "${PYTHON:-python3}" -m venv environment
    environment/bin/pip install --quiet "$source"
    example "$scratch/environment/bin" study
    environment/bin/python "$checkout/tests/same_tables.py" expected/results study/results
done
