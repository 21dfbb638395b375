#!/usr/bin/env bash
# Runs the plant in the current folder, which should be empty, until it is interrupted.
# It needs Go, and braid on the PATH. An argument replaces the job's address.
set -euo pipefail
example=$(cd "$(dirname "$0")" && pwd)
address=${1:-127.0.0.1:7470}
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

go build -C "$example" -o "$PWD/instruments" .
./instruments &
until [[ -s harbour.csv ]]; do sleep 0.1; done

braid run "$example/plant.yaml" --bind "$address" --quiet &
for site in north south harbour; do
	braid send "$site.csv" --follow --as readings --name "$site" --state "$site.state" --seed "$address" --quiet &
done
braid recv @minutes -o minutes.csv --roll-every 10s --state minutes.state --seed "$address" --quiet &
echo "Days appear in lake/, and means in minutes-*.csv. Press Ctrl-C to stop."
wait
