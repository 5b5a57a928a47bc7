#!/bin/sh
# Times the command on large simulated files, from CSV to estimates. Needs GNU time and date.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

fit() { # the threads, then any flags
  threads=$1
  shift
  env time -f %M -o "$work/memory" build/usp ifa "$work/data.csv" --threads "$threads" "$@" >/dev/null 2>&1
}

two_at_once() {
  fit 1 "$@" &
  fit 1 "$@"
  wait $!
}

median() { awk "{ print $1 }" "$work/times" | sort -g | awk '{ x[NR] = $1 } END { print x[int((NR + 1) / 2)] }'; }

# Two separate fits at once show how much of a second core the machine really gives.
measure() { # a label and the number of rounds, then any flags
  label=$1 rounds=$2
  shift 2
  for _ in $(seq "$rounds"); do
    for run in two_at_once 'fit 1' 'fit 2'; do
      began=$(date +%s%N)
      $run "$@"
      printf '%s ' $((($(date +%s%N) - began) / 1000))
    done
    echo
  done >"$work/times"
  printf '%-36s %7.3f s on two threads, %.2f times as fast as one (two processes: %.2f), %d MB\n' "$label" \
    "$(median '$3 / 1e6')" "$(median '$2 / $3')" "$(median '2 * $2 / $1')" $(($(cat "$work/memory") / 1000))
}

with_and_without_errors() {
  measure "$@"
  shift
  measure "  without standard errors" "$@" --no-se
}

dense() { # the kind, persons, items and rounds
  build/large "$1" "$2" >"$work/data.csv"
  awk -v n="$3" 'BEGIN { for (j = 0; j < n; j++) print (j%5==0), (j%5==1), (j%5==2), (j%5==3), (j%5==4) }' >"$work/q.txt"
  with_and_without_errors "$2 x $3 $1, 5 factors" "$4" --q "$work/q.txt"
}

dense binary 4000 80 51
dense graded 100000 50 5
dense graded 1000000 50 3
build/large sparse 200000 >"$work/data.csv"
with_and_without_errors "200000 x 5000, 40 answers each" 3
