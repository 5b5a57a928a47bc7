#!/usr/bin/env bash
# Makes each dimension of a job ten times as large, and prints how much longer the command then takes.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
TIMEFORMAT=%R

# Writes data.csv and q.txt. With classes, a person's level is their class's.
simulate() {
  awk -v q="$work/q.txt" 'function normal() { return sqrt(-2 * log(1 - rand())) * cos(6.283185307 * rand()) }
    END {
      srand(1)
      for (j = 0; j < items; j++) {
        slope[j] = 0.8 + 1.2 * rand(); ease[j] = normal(); printf "%si%d", j ? "," : "", j
        for (k = 0; k < factors; k++) printf "%d%s", j % factors == k, k + 1 < factors ? " " : "\n" >q
        for (k = 0; k < classes; k++) level[k, j] = normal()
      }
      for (c = 0; c < covariates; c++) printf ",x%d", c
      print (groups > 1 ? ",g" : "")
      for (i = 0; i < persons; i++) {
        common = normal(); class = int(classes * rand())
        for (k = 0; k < factors; k++) x[k] = 0.6 * common + 0.8 * normal()
        for (j = 0; j < items; j++) {
          u = rand()
          y = slope[j] * (classes ? level[class, j] : x[j % factors]) + ease[j] + log((u + 1e-9) / (1 - u))
          y = int(categories / (1 + exp(-y / 2)))
          printf "%s%s", j ? "," : "", rand() * items < (answers ? answers : items) ? y : "NA"
        }
        for (c = 0; c < covariates; c++) printf ",%.2f", normal()
        print (groups > 1 ? "," i % groups : "")
      }
    }' persons=3000 items=20 categories=2 factors=1 classes=0 covariates=0 groups=1 answers=0 "$@" /dev/null >"$work/data.csv"
}

seconds() { # the least of three runs
  for _ in 1 2 3; do { time build/usp "$@" --threads 1 --json >/dev/null 2>"$work/said"; } 2>&1 || exit; done |
    sort -n | head -n 1 || { tail -n 1 "$work/said" >&2 && exit 1; }
}

grow() { # what grows and from where, the other sizes, and the command, in which N is that size
  local times=() size
  for size in "$2" $((10 * $2)); do
    simulate $3 "$1=$size"
    set -f && words=(${4//N/$size}) && set +f
    times+=("$(seconds "${words[0]}" "$work/data.csv" "${words[@]:1}")")
  done
  printf '%-10s %5d to %-6d %-36s %-36s %7.3f s %7.3f s %5.0f times\n' "$1" "$2" $((10 * $2)) "$3" "${4//$work\//}" "${times[@]}" \
    "$(awk "BEGIN { print ${times[1]} / (${times[0]} + 1e-9) }")"
}

grow persons 3000 factors=4 "ifa --q $work/q.txt"
grow items 100 persons=500 ifa
grow categories 3 '' 'ifa --items i*'
grow factors 2 items=100 "ifa --q $work/q.txt"
grow items 30 'persons=10000 factors=3 answers=30' "ifa --q $work/q.txt"
grow covariates 20 '' 'ifa --covariates x*'
grow groups 100 persons=20000 'ifa --group g'
grow groups 100 persons=20000 'ifa --group g --bias auto'
grow items 10 persons=500 'ifa --checks'
grow persons 3000 classes=3 'lca --classes 3'
grow items 100 'persons=500 classes=2' 'lca --classes 2'
grow classes 2 items=40 'lca --classes N'
grow covariates 20 classes=3 'lca --classes 3 --covariates x*'
