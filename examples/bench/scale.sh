#!/bin/sh
# Times the command on large simulated files, from CSV to estimates. Needs GNU time.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

measure() {
  label=$1
  shift
  env time -f "$label: %e s, %M KB" build/usp ifa "$@" >/dev/null
}

awk 'BEGIN { print "a,b,c,d,e"; for (j = 0; j < 50; j++) print (j%5==0) "," (j%5==1) "," (j%5==2) "," (j%5==3) "," (j%5==4) }' >"$work/q.csv"
for persons in 100000 1000000; do
  build/large dense $persons >"$work/dense.csv"
  measure "$persons x 50, 5 factors" "$work/dense.csv" --q "$work/q.csv"
  measure "  without standard errors" "$work/dense.csv" --q "$work/q.csv" --no-se
  measure "  and on one thread" "$work/dense.csv" --q "$work/q.csv" --no-se --threads 1
done
build/large sparse 200000 >"$work/sparse.csv"
measure "200000 x 5000, 40 answers each" "$work/sparse.csv"
measure "  without standard errors" "$work/sparse.csv" --no-se
