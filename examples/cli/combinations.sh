#!/bin/sh
# Tries features together, and prints docs/combinations.md: combinations.sh PROGRAM
set -euf
usp=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R "$(dirname "$0")/../sample/." "$work"
cd "$work"
awk -F, -v OFS=, 'NR == 1 { print $0, "n,r1,r2,r3,r4" }
  NR > 1 && NR % 3 == 0 { print $0, 1 + NR % 2, NR % 2 * 2, 2 - NR % 2 * 2, (NR % 4 < 2) * 2, (NR % 4 > 1) * 2 }' pupils.csv >wide.csv
awk -F, -v OFS=, 'NR == 1 { split($0, name); print "id,school,track,age,weight,n,r1,r2,r3,r4,item,resp" }
  NR > 1 { for (j = 6; j <= 17; j++) print $1, $2, $3, $4, $5, $18, $19, $20, $21, $22, name[j], $j }' wide.csv >long.csv
printf 'parameter,of,on,value\nintercept,read6,1,0\n' >fixed.csv
printf 'parameter,of,on,value\nloading,read1,F2,0\nloading,math1,F1,0\n' >fixed2.csv
grep -v '[456],' scales.csv >some.csv
"$usp" ifa answers.csv --items read1,read2,read3,math1 --save anchor.usp >/dev/null
"$usp" ifa answers.csv --q some.csv --save anchor2.usp >/dev/null
items='--items read*,math*'

# Prints "yes", or the number of a note: a refusal, or a warning that a flag has no effect.
try() {
  file=wide.csv command=$1 status=0
  shift
  case " $* " in *" --long "*) file=long.csv ;; esac
  case " $* " in
  *" --factors "*) set -- $(echo "$*" | sed 's/fixed.csv/fixed2.csv/; s/anchor.usp/anchor2.usp/') ;;
  *" --q "*) set -- $(echo "$*" | sed 's/anchor.usp/anchor2.usp/') ;;
  esac
  "$usp" "$command" $file "$@" --max-iterations 3 >/dev/null 2>said || status=$?
  case $status in
  0 | 3) verdict=idle note=$(sed -n 's/^usp: warning: \(--.* has no effect.*\)/\1/p' said | head -n 1) ;;
  1 | 2) verdict=no note=$(sed -n '/^usp: warning/!s/^usp: //p' said | head -n 1) ;;
  *) echo "usp $command $* ended with the status $status" >&2 && exit 1 ;;
  esac
  [ -n "$note" ] || { printf ' yes |' && return; }
  grep -qxFe "$note" notes || printf '%s\n' "$note" >>notes
  printf ' %s (%s) |' $verdict "$(grep -nxFe "$note" notes | cut -d : -f 1)"
}

: >notes
models="factors:ifa $items
ratings:ifa $items --model pcm --facets track
classes:lca $items --classes 2 --starts 1
skills:lca --q scales.csv --model dina --starts 1
profiles:lca $items --types read1=count --classes 2 --starts 1
structures:sem --syntax model.lav"
shared='--long id,item,resp
--weights n
--sampling-weights weight
--cluster school
--replicates r1,r2,r3,r4 --replicate-method brr
--group track
--covariates n
--threads 2
--checkpoint state
--checks
--report page.html
--save model.usp
--scores scores.csv
--estimates table.csv
--vcov matrix.csv'
of_factors='--q scales.csv
--factors 2
--types read1=3pl,math6=normal
--l1 0.01
--shrink
--loading-prior 1,1
--constraints fixed.csv
--anchor anchor.usp
--group track
--group track --bias auto
--covariates age
--sampling-weights weight
--cluster school
--method usp'

cat <<'END'
# Which features combine

Use this page to see whether two features go together before you plan on them. A test makes it by running each pair on the
sample data. "no" is a refusal, and "idle" a warning that a flag has no effect; the number is that of the message below.

```console
$ usp ifa answers.csv --shrink --l1 0.01 2>&1 | head -n 1
END
"$usp" ifa answers.csv --shrink --l1 0.01 2>&1 | head -n 1
printf '```\n\n## Kinds of model\n\n| |'
echo "$models" | while IFS=: read -r name words; do printf ' %s |' "$name"; done
printf '\n|---|---|---|---|---|---|---|\n'
echo "$shared" | while read -r feature; do
  printf '| `%s` |' "${feature%% *}"
  echo "$models" | while IFS=: read -r name words; do try $words $feature; done
  echo
done

printf '\n## Within a factor model\n\n| |'
n=$(echo "$of_factors" | wc -l)
for i in $(seq $((n - 1))); do printf ' %s |' "$(echo A B C D E F G H I J K L M N | cut -d ' ' -f "$i")"; done
printf '\n|---|%s\n' "$(for i in $(seq $((n - 1))); do printf -- '---|'; done)"
for i in $(seq "$n"); do
  one=$(echo "$of_factors" | sed -n "${i}p")
  printf '| %s `%s` |' "$(echo A B C D E F G H I J K L M N | cut -d ' ' -f "$i")" "$(echo "$one" | awk '{ print /auto/ ? "--bias auto" : $1 }')"
  for k in $(seq $((n - 1))); do
    other=$(echo "$of_factors" | sed -n "${k}p")
    case $one in "$other"*) other= ;; esac
    if [ "$k" -lt "$i" ]; then try ifa $items $one $other; else printf ' |'; fi
  done
  echo
done
printf '\n## Messages\n\n'
awk '{ print NR ". " $0 }' notes
