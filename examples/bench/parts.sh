#!/usr/bin/env bash
# Compile time and code size for each choice of parts, at -O2. Times are the least of ROUNDS, 3.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
TIMEFORMAT=%U
plain='IFA NO_LIVE NO_STATISTICS NO_OWN_MODEL NO_GIBBS'
builds=(TEXT SEM PROFILES UPKEEP 'IFA LCA' IFA LCA DENSITY ''  "$plain" "$plain NO_WIDE" 'IFA LCA NO_FIT' 'IFA NO_FIT' 'IFA NO_FIT NO_LIVE')
if git show 080812c:usp.h >"$work/released.h" 2>/dev/null; then builds+=('IFA LCA 1.1.0'); fi

for _ in $(seq "${ROUNDS:-3}"); do
  for i in "${!builds[@]}"; do
    header=usp.h flags=(-DUSP_IMPLEMENTATION)
    for word in ${builds[i]}; do
      if [ "$word" = 1.1.0 ]; then header=$work/released.h; else flags+=("-DUSP_$word"); fi
    done
    { time ${CC:-cc} -std=c99 -O2 "${flags[@]}" -c -x c "$header" -o "$work/$i.o"; } 2>>"$work/$i.times"
  done
done

kilobytes() { size "$1" | awk 'END { printf "%.0f", ($1 + $2) / 1000 }'; }
printf '%-62s %8s %6s\n' defines seconds KB
for i in "${!builds[@]}"; do
  printf '%-62s %8.1f %6s\n' "${builds[i]:-none}" "$(sort -n "$work/$i.times" | head -n 1)" "$(kilobytes "$work/$i.o")"
done
${CC:-cc} -O2 examples/scorer.c build/libusp.a -lm -o "$work/scorer"
echo "examples/scorer.c, linked to libusp.a: $(kilobytes "$work/scorer") KB"
