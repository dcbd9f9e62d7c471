#!/bin/sh
# The loop by files. It writes into the folder that you run it from.
set -e
here=$(dirname "$0")

hilctl init "$here/stage.toml" --out by-files
for _ in 1 2 3 4 5; do
    hilctl ask by-files --out u.csv
    python "$here/machine.py" u.csv y.csv
    hilctl tell by-files y.csv
done
hilctl export by-files --out learned.mat
