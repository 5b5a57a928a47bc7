#!/bin/sh
# The command, used as a person would: cli_test.sh PROGRAM [threads]
set -u
usp=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit 1
passed=0 failed=0

check() { # a description, then a command that must succeed
  what=$1
  shift
  if "$@"; then passed=$((passed + 1)); else
    failed=$((failed + 1))
    echo "FAILED $what"
    head -n 3 err
  fi
}

finish() {
  echo "$passed passed, $failed failed"
  exit $((failed > 0))
}

run() { "$usp" "$@" >out 2>err; }
value() { sed -n "s/.*\"$1\": \([^,]*\),.*/\1/p" out | head -n 1; }
says() { grep -qF -e "$2" "$1"; }
prints() { words=$1 && shift && run "$@" && says out "$words"; }
warns() { words=$1 && shift && run "$@" && says err "$words"; }
ends() { # the status and the words of the message, then the arguments
  status=$1 words=$2
  shift 2
  run "$@"
  [ $? = "$status" ] && says err "$words"
}
same_fit() { run ifa "$@" --json --no-se && [ "$(value loglik | cut -c 1-9)" = "$loglik" ]; }

# Six items of three categories on two factors, with a few gaps, from a generator of our own.
survey() {
  awk -v n="$1" 'function u() { s = (s * 16807) % 2147483647; return s / 2147483647 }
    BEGIN { s = 42; print "a,b,c,d,e,f"
      for (i = 0; i < n; i++) { x[0] = 4 * u() - 2; x[1] = x[0] / 2 + 3 * u() - 1.5; row = ""
        for (j = 0; j < 6; j++) { p = u(); z = 1.5 * x[j > 2] + log(p / (1 - p))
          row = row (j ? "," : "") (u() < 0.04 ? "NA" : 1 + (z > -1) + (z > 1)) }
        print row } }'
}
survey 400 >data.csv
printf 'item,One,Two\nf,0,1\na,1,0\nb,1,0\nc,1,0\nd,0,1\ne,0,1\n' >q.csv
sed '2,$s/[12]/0/g; 2,$s/3/1/g' data.csv >binary.csv

# A build that looks for races needs no run on one thread to compare with.
races=$([ "${2:-}" = threads ] && echo true || echo false)
same_on_threads() {
  run "$@" --json --checks --threads 3 && mv out three || return
  $races || { run "$@" --json --checks --threads 1 && cmp -s three out; }
}
survey 6000 >many.csv
check "threads, sampled" same_on_threads ifa many.csv --q q.csv --estep sample
check "threads, exact" same_on_threads ifa many.csv --q q.csv
check "threads, classes" same_on_threads lca many.csv --classes 12 --starts 1 --accuracy 2
check "threads, shrunk" same_on_threads ifa many.csv --q q.csv --estep sample --shrink

# Files that are large enough to be read in parts.
same_reading() {
  run ifa "$@" --json --no-se --scores three.csv --threads 3 && mv out three || return
  $races || { run ifa "$@" --json --no-se --scores one.csv --threads 1 && cmp -s three out && cmp -s one.csv three.csv; }
}
survey 60000 | awk '{ print (NR > 1 ? "p" NR "," 1 + NR % 3 : "id,n") "," $0 (NR % 1000 ? "" : "\n") }' >wide.csv
check "parts, wide" same_reading wide.csv --weights n
awk '{ print $0 (NR == 1 ? ",remark" : $0 ? ",\"" NR "\n1,2,3,1,2,3,1,2,\n\"" : "") }' wide.csv >remarks.csv
check "parts, line breaks in quotes" same_reading remarks.csv
awk -F, 'NR == 1 { print "id,item,resp" } NR > 1 && $0 { for (j = 3; j <= NF; j++) print $1 ",i" j "," $j }' wide.csv >tall.csv
check "parts, long" same_reading tall.csv --items i3,i4,i6,i8
sed '30500s/,[^,]*$/,?!/; 50500s/,[^,]*$/,!?/' wide.csv >bad.csv
check "parts, the first stray cell" ends 1 "line 30500, column 8 (f): '?!'" ifa bad.csv --items a,e,f --threads 3
sed '50500s/^/"/' wide.csv >bad.csv
check "parts, an open quote" ends 1 "line 50500, column 1: a quote opens" ifa bad.csv --threads 3
! $races || finish

# ---- The same responses, saved in other ways ----
run ifa data.csv --json
loglik=$(value loglik | cut -c 1-9)
check "a plain fit" [ "$(value converged)" = true ]
form() { # a description and a filter, then any flags
  what=$1
  sh -c "$2" <data.csv >form.txt
  shift 2
  check "$what" same_fit form.txt "$@"
}
form "semicolons and decimal commas" "sed 's/,/;/g; 2,\$s/[123]/&,00/g; s/NA/ /g'"
form "tabs and CR LF" "tr , '\t' | awk '{ printf \"%s\r\n\", \$0 }'"
form "bare CR" "tr '\n' '\r'"
form "spaces with row names" "awk -F, -v OFS='  ' '{ \$1 = \$1; print (NR > 1 ? \"\\\"\" NR \"\\\" \" : \"\") \$0 }'"
form "pandas" "awk '{ print (NR > 1 ? NR - 2 : \"\") \",\" \$0 }' | sed '2,\$s/,\([123]\)/,\1.0/g; s/NA//g'"
form "every cell quoted" "sed 's/[^,]*/\"&\"/g'"
form "a byte-order mark" "printf '\357\273\277'; cat"
form "UTF-16" "printf '\377\376'; sed 's/./&@/g; 2,\$s/^/@/' | tr @ '\000'; printf '\000'"
form "a Windows-1252 title and blank rows" "printf 'Enqu\352te,,,,,\n,,,,,\n\n'; cat; echo; echo"
form "no header, and a code for missing" "sed '1d; s/NA/-9/g'" --missing -9
form "numbers as names" "sed '1s/.*/0,1,2,3,4,5/'"
form "other spellings of missing" "sed 's/NA/#N\/A/; s/NA/./; s/NA/nan/g'"
form "text labels" "sed '2,\$s/1/Never/g; 2,\$s/2/at times/g; 2,\$s/3/Often/g'" --labels 'never,At times,often'
form "Qualtrics" "awk 'NR == 2 { print \"\\\"One,\ntwo\\\",B?,C?,D?,E?,F?\"; q = \"\\\"{\\\"\\\"ImportId\\\"\\\":1}\\\"\"; print q \",\" q \",\" q \",\" q \",\" q \",\" q } 1'"
form "long" "awk -F, 'NR == 1 { split(\$0, name); print \"item,id,resp\"; next } { for (j = 1; j <= NF; j++) print name[j] \",p\" NR \",\" \$j }'"
cp form.txt long.csv
form "ids, dates, text and age" "awk '{ print (NR > 1 ? 9000 + NR \",2026-01-0\" NR % 9 + 1 \",\\\"so, \" NR \"\\\",\" 20 + NR % 4 : \"key,when,remark,Age\") \",\" \$0 }'"
check "each of those is named" [ "$(grep -c 'is left out' err)" = 4 ]
form "frequency weights" "echo n,a,b,c,d,e,f; sed 1d | sort | uniq -c | awk '{ print \$1 \",\" \$2 }'" --weights n
form "a row of totals" "awk '{ print (NR > 1 ? NR : \"id\") \",\" \$0 }'; echo Total,7,8,9,7,8,9"
check "standard input" same_fit - <data.csv
run ifa binary.csv --json
loglik=$(value loglik | cut -c 1-9)
sed '2,$s/0/FALSE/g; 2,$s/1/yes/g' binary.csv >form.txt
check "logical values" same_fit form.txt
run ifa data.csv --q q.csv --json
loglik=$(value loglik | cut -c 1-9)
printf 'Design\r\n;One;Two;\r\n A ;1;;\r\nB;1,0;0;\r\nC;TRUE;0;\r\nD;0;1;\r\nE;0;x;\r\nF;0;1;\r\n;;;\r\n' >q2.csv
check "a Q file as typed" same_fit data.csv --q q2.csv
printf 'One,Two,Item,Remark\n1,0,a,x\n1,0,b,ok\n1,0,c,ok\n0,1,f,ok\n0,1,e,\n0,1,d,ok\n' >q2.csv
check "a Q file with remarks" same_fit data.csv --q q2.csv
printf '1 0\n1 0\n1 0\n0 1\n0 1\n0 1\n' >q2.csv
check "a Q file without names" same_fit data.csv --q q2.csv

# ---- Refusals and warnings ----
sed '7s/^[^,]*/dunno/' data.csv >bad.csv
check "stray text" ends 1 "line 7, column 1 (a): 'dunno' is not a code; if it marks a missing answer add --missing" ifa bad.csv
sed '7s/^[^,]*/2.5/' data.csv >bad.csv
check "a decimal" ends 1 "line 7, column 1 (a): '2.5' is not a whole number" ifa bad.csv
sed '9s/,[^,]*$//' data.csv >bad.csv
check "a short row" ends 1 "line 9 has 5 cells where the header has 6" ifa bad.csv
sed '9s/^/"/' data.csv >bad.csv
check "an open quote" ends 1 "line 9, column 1: a quote opens" ifa bad.csv
sed '1s/b/a/' data.csv >bad.csv
check "a repeated name" warns "the later ones are called a.1" ifa bad.csv
sed '2,$s/1/Never/g; 2,$s/2/Some/g; 2,$s/3/Often/g' data.csv >bad.csv
check "labels without an order" ends 1 "--labels" ifa bad.csv
sed '1s/.*/1,2,3/' data.csv | cut -d, -f1-3 >bad.csv
check "a doubtful header" ends 1 "--header" ifa bad.csv
(cat long.csv; echo c,p3,1) >bad.csv
check "a repeated pair" ends 1 "lines 10 and 2402: id 'p3' answers item 'c' twice" ifa bad.csv
printf 'PK\003\004....' >bad.csv
check "xlsx" ends 1 "Save As" ifa bad.csv
: >bad.csv
check "an empty file" ends 1 "is empty" ifa bad.csv
check "no file" ends 1 "cannot open none.csv" ifa none.csv
sed 's/NA/99/g' data.csv >bad.csv
check "a lone code" warns "add --missing 99" ifa bad.csv
sed 's/^f/g/' q.csv >q2.csv
check "an unknown item in Q" ends 1 "does not have: g" ifa data.csv --q q2.csv
check "too many factors" ends 1 "128" ifa data.csv --factors 500
check "an unknown option" ends 2 "no option --factor" ifa data.csv --factor 2
check "a bad value" ends 2 "--link takes one of logit, probit" ifa data.csv --link log
check "an input as output" ends 2 "would overwrite" ifa data.csv --save data.csv
check "no convergence" ends 3 "did not converge" ifa data.csv --max-iterations 2
check "results all the same" says out "Loadings"

# ---- Models, scores and reports ----
check "help" prints "--sampling-weights" ifa --help
check "the parameterisation" prints "P(Y >= c) = logistic(d_c + a'x)" ifa data.csv --save one.usp --scores scores.csv
awk -F, -v OFS=, '{ print $6, $5, $4, $3, $2, $1 }' data.csv >reversed.csv
scores_match() { run score one.usp reversed.csv && cmp -s out scores.csv; }
check "scores go by name" scores_match
printf 'id,a,b,c,d,e,f\n=1+1,,,,,,\n' >new.csv
check "no answers give the prior, and an id is no formula" prints "\"'=1+1\",0,1,0" score one.usp new.csv
echo 'p2,1,7,1,1,1,1' >>new.csv
check "an unknown code" ends 1 "line 3: in the model, item 'b' has no category with the code 7" score one.usp new.csv
head -c 100 one.usp >cut.usp
check "a truncated model" ends 1 "truncated" score cut.usp data.csv
check "plausible values" prints "400,2," simulate one.usp data.csv --draws 2
run simulate one.usp --persons 3000 && mv out simulated.csv
check "anchored items keep their values" prints '"n_free": 0,' ifa simulated.csv --anchor one.usp --json
printf 'parameter,of,on,value,group\nloading,a,One,1.5,\nloading,d,Two,,same\nloading,e,Two,,same\n' >constraints.csv
check "constraints" prints '"n_free": 17,' ifa data.csv --q q.csv --constraints constraints.csv --json
tied=$(value loglik | cut -c 1-7)
printf 'parameter,of,on,sum,weight,total\nloading,a,One,x,2,3\nloading,d,Two,y,,\nloading,e,Two,y,-1,\n' >sums.csv
check "the same as sums" prints "\"loglik\": $tied" ifa data.csv --q q.csv --constraints sums.csv --json
check "which count alike" says out '"n_free": 17,'
echo loading,b,One,x,,4 >>sums.csv
check "a sum with two totals" ends 1 "two totals" ifa data.csv --q q.csv --constraints sums.csv
check "skills" prints "slipping" lca binary.csv --q q.csv --model dina --save skills.usp
check "mastery" prints "mastery_Two" score skills.usp binary.csv
sed '1s/^a/"<b>\&""x"/' data.csv >odd.csv
check "a name in JSON" prints '"\u003cb>&\"x"' ifa odd.csv --json --report report.html
check "a name in HTML" says report.html '&#60;b&#62;&#38;&#34;x'
check "a class report" prints "class 1" lca data.csv --classes 2 --report report.html
cp one.usp kept.usp
too_big() { (ulimit -f 1 && "$usp" lca many.csv --classes 9 --starts 1 --accuracy 5 --no-se --save one.usp 2>&1 >/dev/null) | grep -q "cannot write one.usp"; }
check "a full disk is an error" too_big
check "and leaves the old file whole" cmp -s one.usp kept.usp

# ---- Unseen codes, anchors and declared categories ----
printf 'a,b,c,d,e,f\n4,1,0,2,2,2\n' >unseen.csv
printf 'a,b,c,d,e,f\n3,1,1,2,2,2\n' >nearest.csv
as_nearest() { run score one.usp nearest.csv && mv out one && warns "item 'c' has the code 0" score one.usp unseen.csv && cmp -s one out; }
check "a code next to the scale counts as the nearest" as_nearest
awk -F, -v OFS=, 'NR > 1 { $1 = 2 } 1' data.csv >alike.csv
run ifa alike.csv --save alike.usp
check "an item that was left out is ignored" warns "item 'a' was left out" score alike.usp data.csv
awk -F, -v OFS=, 'NR == 1 { print "new,b,d,e,f"; next } { print $1, 1, $4, $5, $6 }' data.csv >later.csv
awk -F, 'NR == 1 { print "id,item,resp"; next } { print NR ",new," $1; print NR ",d," $4; print NR ",e," $5 + ($5 == 3) }' data.csv |
  grep -v ',e,0' >later_long.csv
bank_survives() { run ifa "$@" --anchor one.usp --save grown.usp && run score grown.usp data.csv &&
  paste -d , out scores.csv | awk -F, 'NR > 1 && ($2 - $(NF / 2 + 2)) ^ 2 < 1e-10 { n++ } END { exit n != 400 }'; }
check "anchors that are absent or answered alike survive" bank_survives later.csv
check "in a long file too" bank_survives later_long.csv
run ifa data.csv --q q.csv --save two.usp
{ cat q.csv && echo new,1,0; } >later_q.csv
check "and where the Q file lists them" prints '"n_free": 3,' ifa later.csv --q later_q.csv --anchor two.usp --json
check "declared categories" warns "item 'b' has a declared category that nobody chose, the code 4" ifa data.csv --categories '1..3;b=1,2..4' --save declared.usp
knows_four() { printf 'a,b\n1,4\n' >four.csv && run score declared.usp four.csv && ! says err "never saw"; }
check "are kept in the model" knows_four
check "and no others are taken" ends 1 "which is not one of its declared categories" ifa data.csv --categories 1,2
check "categories out of order" ends 2 "increasing" ifa data.csv --categories 2,1
check "the command's own words" ends 1 "needs usp ifa --estep gibbs" ifa data.csv --method stem --estep sample

# ---- Checkpoints ----
check "a checkpoint at the limit" ends 3 "did not converge" ifa data.csv --max-iterations 2 --checkpoint state
check "goes on" prints '"converged": true' ifa data.csv --resume state --checkpoint state --json
check "but not with other data" ends 1 "other data" ifa many.csv --resume state
interrupted() { # the fit is asked to stop until it has got far enough to say that it did
  set -- ifa many.csv --q q.csv --estep sample --accuracy 0.01 --no-se --json --threads 1
  run "$@" && mv out one
  for delay in 0.01 0.02 0.05 0.1 0.2 0.5 1 2; do
    "$usp" "$@" --checkpoint stopped >out 2>err &
    sleep $delay && kill $! && wait $!
    says err "add --resume stopped" && break
  done 2>/dev/null
  says err "add --resume stopped" && run "$@" --resume stopped && cmp -s one out
}
check "an interrupted fit goes on to the same bits" interrupted

# ---- Output files ----
appends() { echo earlier >log && "$usp" ifa data.csv --scores /dev/stdout >>log && [ "$(head -n 1 log)" = earlier ] && says log eap_F1; }
check "a log is added to" appends
check "one file for two outputs" ends 2 "two outputs" ifa data.csv --save twice --scores ./twice
check "an output over the anchor" ends 2 "overwrite an input" ifa data.csv --anchor one.usp --save one.usp
check "an output over standard input" ends 2 "overwrite an input" ifa - --scores data.csv <data.csv
refused_early() { ends 1 "cannot write $1" ifa data.csv --report "$1" && [ ! -s out ]; }
check "a missing folder is found before the fit" refused_early none/report.html
check "and a folder in a file's place" refused_early .
keeps_mode() { : >open.csv && chmod 664 open.csv && (umask 077 && run ifa data.csv --scores open.csv) && [ -n "$(find open.csv -perm 664)" ]; }
check "a file keeps its mode" keeps_mode
keeps_links() {
  ln open.csv hard.csv && ln -s target.html soft.html && run ifa binary.csv --scores hard.csv --report soft.html &&
    cmp -s open.csv hard.csv && ! cmp -s open.csv scores.csv && [ -h soft.html ] && [ -s target.html ]
}
check "and its links" keeps_links
past_stale() { sh -c ': >fresh.csv.$$.tmp && exec "$0" ifa data.csv --scores fresh.csv >out' "$usp" && cmp -s fresh.csv scores.csv && rm fresh.csv.*.tmp; }
check "a stale temporary file is no obstacle" past_stale
check "nothing is left half written" [ -z "$(find . -name '*.tmp')" ]
# Priors.
survey 14 | sed '2,$s/[12]/0/g; 2,$s/3/1/g' >few.csv
check "few persons point to --shrink" warns "try --shrink" ifa few.csv
check "--shrink reports its prior" prints '"loadings_prior_sd": [0.' ifa few.csv --shrink --json
check "a tight prior holds" prints '"loadings": [2.000' ifa data.csv --loading-prior 2.0005,0.001 --json
printf 'parameter,of,on,prior_mean,prior_sd\nintercept,b,2,-3,0.25\n' >priors.csv
check "a prior from a file" prints '"intercepts_prior_sd": [null,0.25]' ifa data.csv --constraints priors.csv --json
check "a prior needs two numbers" ends 2 "takes MEAN,SD" ifa data.csv --loading-prior 1
check "--shrink and a penalty" ends 2 "do not go together" ifa data.csv --factors 2 --l1 0.1 --shrink

# ---- Logs, other layouts and other answers ----
run ifa data.csv --json --scores scores.csv
loglik=$(value loglik | cut -c 1-9)
awk -F, 'NR == 1 { split($0, name); next } { for (j = 1; j <= NF; j++) print "u" NR "," name[j] "," $j "," NR % 3 }' data.csv >body.csv
log() { header=$1 && shift && (echo "$header" && cat "$@") >log.csv; }
log user_id,problem_id,score,attempts body.csv
check "a log, by its names" same_fit log.csv
log who,what,how,tries body.csv
check "a log, by its shape" ends 1 "--long 'who,what,how'" ifa log.csv
check "a log, named" same_fit log.csv --long who,what,how
check "a log without a header" same_fit body.csv --long 1,2,3
awk -F, -v OFS=, '$3 != "NA" && NR % 5 == 0 { print $1, $2, 3, 7 }' body.csv >retries.csv
log who,what,how,when body.csv retries.csv
check "repeats need a rule" ends 1 "--repeats first, last or all" ifa log.csv --long who,what,how
check "the first counts" same_fit log.csv --long who,what,how --repeats first
check "all count" prints "\"answers\": $(cat body.csv retries.csv | grep -vc NA)," ifa log.csv --long who,what,how --repeats all --json --checks
log who,what,how,when retries.csv body.csv
check "the last counts" same_fit log.csv --long who,what,how --repeats last
check "the first by a column of order" same_fit log.csv --long who,what,how,when --repeats first
form "fixed width" "sed '1d; s/NA/./g; s/,//g' | awk '{ printf \"%04d %s %s\n\", NR, substr(\$0, 1, 4), substr(\$0, 5) }'"
form "fixed width, with no gap" "sed '1d; s/NA/ /g; s/,//g' | awk '{ printf \"%04d%s\n\", NR, \$0 }'"
form "fixed width, by position" "sed '1d; s/NA/ /g; s/^/,/; s/,/ /g' | awk '{ printf \"%03d%s\n\", NR, \$0 }'" --columns id=1-3,4-15/2
check "positions past the lines" ends 1 "do not reach position 40" ifa form.txt --columns 4-40
form "ragged spaces are not fixed width" "sed '1d; s/NA/-9999/g; s/,/   /g'" --missing -9999
members='NR == 1 { split($0, name); next } { m = ""; for (j = 1; j <= NF; j++) m = m (j > 1 ? ", " : "") "\"" name[j] "\": " ($j == "NA" ? "null" : $j) }'
awk -F, "$members"' { print "{\"model\": \"m\\u00e9" NR "\", \"size\": " NR % 2 ", \"meta\": {\"a\": [1]}, \"responses\": {" m "}}" }' data.csv >form.txt
check "JSON lines" same_fit form.txt --scores kept.csv --keep size
check "their ids and other members reach the scores" says kept.csv "$(printf 'm\303\2513,1,')"
awk -F, "$members"' { print (NR > 2 ? "," : "[") "{\"id\": " NR ", " m "}" } END { print "]" }' data.csv >form.txt
check "a JSON array of flat records" same_fit form.txt
printf '{"id": 1, "responses": {"a": 1}}\n{"id": 2, "responses": {"a": 1,}}\n' >bad.csv
check "broken JSON" ends 1 "line 2: this is not JSON" ifa bad.csv
form "half points" "sed '2,\$s/1/0/g; 2,\$s/2/0.5/g; 2,\$s/3/1/g'" --save marks.usp
check "are shown as they were, with no warning" says out '"categories": [0,0.5,1]'
check "and are scored alike" sh -c "'$usp' score marks.usp form.txt | cmp -s - scores.csv"
check "and simulated" prints "0.5" simulate marks.usp --persons 20
form "a quiz export" "awk 'NR == 1 { print \"Surname,Email address,State,Started on,Grade/6.00,\" \$0; next }
  { gsub(/NA/, \"-\"); gsub(/1/, \"0.00\"); gsub(/2/, \"0.50\"); gsub(/3/, \"1.00\")
    print \"Name \" NR % 90 \",s\" NR \"@example.org,Finished,3 May 2026 10:\" NR % 60 \",\" NR % 6 \".50,\" \$0 }
  END { print \"Overall average,,,,2.91,0.48,0.51,0.50,0.47,0.49,0.52\" }'" --scores kept.csv --keep Surname
check "takes the address as the id" says kept.csv "s2@example.org,Name 2,"
sed '2,$s/1/Never/g; 2,$s/2/Some/g; 2,$s/3/Often/g' data.csv >form.txt
run lca data.csv --classes 2 --json
loglik=$(value loglik | cut -c 1-9)
check "text needs no order for classes" prints "\"loglik\": $loglik" lca form.txt --classes 2 --json --save text.usp --scores kept.csv
check "and keeps its labels" says out '"labels": ["Never", "Often", "Some"]'
check "in scoring too" sh -c "'$usp' score text.usp form.txt | cmp -s - kept.csv"

# ---- Multiple choice ----
run ifa binary.csv --json --scores scores.csv
loglik=$(value loglik | cut -c 1-9)
awk -F, -v OFS=, 'NR > 1 { for (j = 1; j <= NF; j++) $j = $j == "NA" ? "" : substr("ABCABCAB", $j + (j - 1) % 3, 1) } 1' data.csv >letters.csv
check "letters point to --key" ends 1 "--key" ifa letters.csv
check "a key as a list" same_fit letters.csv --key C,A,B,c,a,b --save keyed.usp
check "reports each option" says out '{"right": true, "option": "C", "share": 0.3'
check "and trusts a right key" sh -c "! grep -q 'wrong key' err"
check "a model keeps its key" sh -c "'$usp' score keyed.usp letters.csv | cmp -s - scores.csv"
check "and spares answers that are scored" sh -c "'$usp' score keyed.usp binary.csv 2>err | cmp -s - scores.csv"
check "a key as one word" same_fit letters.csv --key CABCAB
check "one key for all, of digits" same_fit data.csv --key 3
printf 'item,key\nf,B\ne,A\nd,C\nc,B\nb,A\na,C\n' >key.csv
check "a key file" same_fit letters.csv --key key.csv
sed '1{p;s/.*/C,A,B,C,A,B/;}' letters.csv >form.txt
check "a key in the first row" same_fit form.txt --key first-row
awk 'NR == 1 { print "id," $0; print "KEY,C,A,B,C,A,B"; next } { print NR "," $0 }' letters.csv >form.txt
check "a row labelled as the key" same_fit form.txt
check "a wrong key" warns "item 'b' may have the wrong key: those who chose A" ifa letters.csv --key C,B,B,C,A,B
check "a short key" ends 1 "--key has 5 options, but letters.csv has 6 items" ifa letters.csv --key CABCA
awk -F, 'NR == 1 { print "Anon Student Id,Problem Name,Outcome"; next }
  { for (j = 1; j <= NF; j++) if ($j != "NA") print NR ",q" j "," ($j ? "CORRECT" : "incorrect") }' binary.csv >form.txt
check "verdicts as words" same_fit form.txt

# ---- Misreadings that draw a warning ----
quiet() { run "$@" && [ ! -s err ]; }
check "clean data draw none" quiet ifa many.csv
sed 's/NA/0/g' many.csv >bad.csv
check "0 for no answer" warns "add --missing 0" ifa bad.csv
sed 's/NA/4/g' many.csv >bad.csv
check "4 for no answer" warns "add --missing 4" ifa bad.csv
counted() { (echo "a,b,c,d,e,f,$1" && sed 1d many.csv | grep -v NA | sort | uniq -c | awk '{ print $2 "," $1 }') >bad.csv; }
counted n
check "counts, by their name" warns "add --weights 'n'" ifa bad.csv
counted Anzahl
check "counts, by their shape" warns "add --weights 'Anzahl'" ifa bad.csv
awk '{ print $0 "," (NR > 1 ? 1 + NR % 3 "," 7 + int(NR / 3) % 3 : "arm,form") }' many.csv >bad.csv
check "an unrelated column" warns "'arm' has next to nothing to do with the others" ifa bad.csv
check "another scale" says err "form (a scale of its own, and nothing to do with the others) is left out"
awk '{ print (NR > 1 ? "=x" (NR == 9 ? 3 : NR) : "code") "," $0 }' data.csv >bad.csv
check "a repeated id" warns "lines 3 and 9: the id '=x3' is repeated" ifa bad.csv --items a,b,c,d --scores kept.csv
check "an id that no flag names, and no formula" says kept.csv "\"'=x2\","
check "kept columns in plausible values" prints "id,e,draw" simulate one.usp bad.csv --keep e
printf '\037\213\010' >bad.rds
check "rds" ends 1 "readRDS" ifa bad.rds
printf 'r\002\001\000....' >bad.dta
check "an old dta" ends 1 "cut short" ifa bad.dta

# ---- Adaptive tests ----
run ifa data.csv --q q.csv --save bank.usp
printf 'item,topic,excludes\na,x,b|c\nb,x,\nc,x,\nd,y,\ne,y,\nf,y,\n' >bank.csv
check "adapt, a fixed length" prints '"length": 3, "shortest": 3' adapt bank.usp --length 3 --json
check "adapt, quotas" prints '"shares": [0.25,0.75]' adapt bank.usp --length 4 --bank bank.csv --quotas x=1,y=3 --json
check "adapt, a cap" prints '"exposure": [0.5,0.5,0.5,0.5,0.5,0.5]' adapt bank.usp --length 6 --exposure 0.5 --json
check "adapt, enemies" warns "100.0% of the tests ran out" adapt bank.usp --length 6 --bank bank.csv
check "adapt, a pass mark" prints "Rightly passed or failed: 8" adapt bank.usp --pass-mark 0 --pass-on Two
check "adapt, no end" ends 2 "say when a test ends" adapt bank.usp
check "adapt, a stray topic" ends 2 "the topics are x" adapt bank.usp --length 2 --bank bank.csv --quotas z=1
sed 3d bank.csv >bad.csv
check "adapt, no topic" ends 1 "no topic for 'b'" adapt bank.usp --length 2 --bank bad.csv
check "simulate, each factor's rules" prints '"length": 4, "shortest": 4' simulate bank.usp --each-length 1,3 --json --report page.html
check "simulate, bias by level" says page.html "bias of the score"
check "simulate, a stalled test" prints "stalled" simulate bank.usp --least-change 0.1 --precision 0.1,0.2
check "simulate, too many rules" ends 2 "each of the 2 factors" simulate bank.usp --precision 0.1,0.2,0.3

# Recalibration, from a log in which item a has become easier.
survey 1200 | awk -F, 'NR == 1 { print "id,item,resp,day"; next }
  NR > 401 { for (j = 1; j <= 6; j++) print "p" NR "," substr("abcdef", j, 1) "," (j == 1 && $j < 3 ? $j + NR % 2 : $j) "," int(NR / 100) }' >log.csv
head -n 2401 log.csv >early.csv
recalibrates() { words=$1 && shift && prints "$words" recalibrate "$@" --long id,item,resp,day; }
check "recalibrate" recalibrates '"drifted": true, "name": "a"' bank.usp early.csv --save night.usp --score-scale T --json
check "recalibrate, a growing log" recalibrates "2400 new answers, after 2400" night.usp log.csv --save later.usp --parameters night.csv
check "recalibrate, the same log" ends 1 "no answer that the bank has not" recalibrate later.usp log.csv --long id,item,resp,day
check "recalibrate, a wide file" ends 1 "a row for each answer" recalibrate bank.usp data.csv
check "recalibrate, no errors" ends 2 "--known-from" recalibrate night.csv log.csv
check "recalibrate, published items" recalibrates "6 of 6 items" night.csv log.csv --known-from 500
t_scores() { run score night.usp data.csv && awk -F, 'NR > 1 && ($13 - 50 - 10 * $2)^2 + ($15 - 10 * $4)^2 > 1e-6 { exit 1 }' out && says out score_One; }
check "T scores stay with the bank" t_scores
check "T scores of sums" prints "score_sd_Two" score night.usp
check "a scale with no unit" ends 2 "a unit above 0" score bank.usp --score-scale 5,0
run lca binary.csv --q q.csv --save bank.usp
check "adapt, skills" prints "In the right class" adapt bank.usp --precision 0.3 --best 2

# Groups, covariates, bias and links. The second school finds item a easier.
awk -F, -v OFS=, 'NR == 1 { print "school,age,sex," $0; next }
  { if (NR % 2 && $1 != "NA" && $1 < 3 && NR % 3) $1++; print NR % 2 ? 10 : 9, 20 + NR % 7, NR % 5 < 2 ? "m" : "f", $0 }' many.csv >people.csv
check "groups, sorted as numbers" prints '{"name": "9", "reference": true' ifa people.csv --q q.csv --group school --json
check "groups, a reference" prints '{"name": "10", "reference": true' ifa people.csv --q q.csv --group school --reference 10 --json
check "groups, no such reference" ends 1 "no group '8', only 9, 10" ifa people.csv --q q.csv --group school --reference 8
check "groups, threads" same_on_threads ifa people.csv --q q.csv --group school --covariates age,sex --bias a
check "bias, found" prints "on 1 df, p <0.001" ifa people.csv --q q.csv --group school --bias auto --report page.html
check "bias, in one item" test "$(grep -c ' df, p ' out)" = 1
check "bias, drawn" says page.html "wherever it differs"
check "bias, with no group" ends 2 "needs --group" ifa people.csv --bias a
check "bias, of every item" ends 1 "none is left to link" ifa people.csv --q q.csv --group school --bias a,b,c
check "covariates, text" prints "sex=m" ifa people.csv --q q.csv --group school --covariates age,sex --bias a --save people.usp --scores one.csv
run score people.usp people.csv
check "groups, scored alike from the saved model" cmp -s out one.csv
check "groups, plausible values" prints "row,draw,One,Two" simulate people.usp people.csv --draws 1
check "groups, simulated" prints "a,b,c,d,e,f,school" simulate people.usp --persons 5
check "groups, absent when scoring" ends 1 "no column 'school'" score people.usp data.csv
sed '5s/^[0-9]*,[0-9]*,/9,NA,/' people.csv >bad.csv
check "covariates, missing" ends 1 "line 5, column 2 (age): the covariate is missing" ifa bad.csv --q q.csv --covariates age
check "covariates, dropped" warns "left out: 1" score people.usp bad.csv --drop-incomplete
check "covariates, rows keep their numbers" test "$(sed -n 5p out | cut -d, -f1)" = 5
sed '5s/^[0-9]*/11/' people.csv >bad.csv
check "groups, a new one" ends 1 "knows no '11'" score people.usp bad.csv
awk -F, 'NR == 1 { print "id,item,resp,school" } NR > 1 && NR < 900 { for (j = 4; j <= NF; j++) print NR ",i" j "," $j "," $1 }' people.csv >log.csv
check "groups, long" prints "reference group" ifa log.csv --group school
sed '3s/[0-9]*$/10/' log.csv >bad.csv
check "groups, two for a person" ends 1 "another value on line 2" ifa bad.csv --group school
run ifa data.csv --q q.csv --save bank.usp --parameters bank.csv && run score bank.usp data.csv && cut -c 1-7 out >one
run score bank.csv data.csv
check "published, scores alike" test "$(cut -c 1-7 out | cksum)" = "$(cksum <one)"
printf 'item,a,b1,b2\na,1.2,-2.5,-1\nb,1.2,-2.5,-1\nc,1.2,-2.5,-1\n' >bank.csv
check "published, another population" warns "try --population free" ifa data.csv --anchor bank.csv
check "published, a free population" prints '"mean": [-1.' ifa data.csv --anchor bank.csv --population free --json
check "published, answers from 1" prints F1 score bank.csv data.csv
check "published, their draws" prints draw simulate bank.csv data.csv
check "published, simulated" prints "a,b,c" simulate bank.csv
run ifa data.csv --items a,b,c --save new.usp
check "link" prints "Haebara" link new.usp bank.csv --save linked.usp
check "link, then no further" prints "slope 1.0000  shift " link linked.usp bank.csv
sed '2s/-1$/x/' bank.csv >bad.csv
check "published, a stray cell" ends 1 "line 2, column 4 (b2): 'x' is not a number" score bad.csv data.csv

# Other item types, and the statistics for a report.
awk -F, -v OFS=, 'NR == 1 { print $0, "time1", "time2"; next } { print $0, 900 + 50 * ($1 + $2) + NR * 37 % 101 + 0.5, 0.001 * ($3 + NR * 53 % 97 / 40) }' data.csv >timed.csv
mixed='time*=normal,a=nominal,b=rsm,c=rsm'
check "types, mixed" prints "residual variance" ifa timed.csv --types "$mixed" --checks --save mixed.usp --parameters mixed.csv --scores mixed_scores.csv --report mixed.html
check "types, threads" same_on_threads ifa timed.csv --types "$mixed"
run ifa timed.csv --types "$mixed" --json && loglik=$(value loglik | cut -c 1-8)
same_start() { run ifa "$@" --json --no-se && [ "$(value loglik | cut -c 1-8)" = "$loglik" ]; }
check "types, anchored" same_start timed.csv --anchor mixed.usp
check "types, published" same_start timed.csv --anchor mixed.csv
awk -F, 'NR == 1 { split($0, names); print "id,item,resp"; next } { for (j = 1; j <= NF; j++) print NR "," names[j] "," $j }' timed.csv >timed_log.csv
check "types, long" same_start timed_log.csv --types "$mixed"
run score mixed.usp timed.csv
check "types, scored" cmp -s out mixed_scores.csv
run simulate mixed.usp && mv out drawn.csv
check "types, simulated" prints "wle_se_F1" score mixed.usp drawn.csv
check "types, adaptive" prints "length" adapt mixed.usp --length 3 --persons 50
check "types, no such item" ends 1 "no item 'z*'" ifa data.csv --types 'z*=normal'
check "types, no such type" ends 2 "ITEM=TYPE" ifa data.csv --types a=fancy
sed '9s/[^,]*$/slow/' timed.csv >bad.csv
check "types, a stray cell" ends 1 "line 9, column 8 (time2): 'slow' is not a number" ifa bad.csv --types "$mixed"
sed '2,$s/1/red/g; 2,$s/2/blue/g; 2,$s/3/green/g' data.csv >colours.csv
run ifa data.csv --model nominal --json && loglik=$(value loglik | cut -c 1-8)
check "types, nominal text" same_start colours.csv --model nominal
check "types, ordered text" ends 1 "give their order with --labels" ifa colours.csv --types a=nominal
check "types, 4PL" prints "ceiling u" ifa binary.csv --model 4pl
check "types, nominal bias" ends 1 "takes no bias" ifa people.csv --group school --bias auto --model nominal
check "overall fit" prints "RMSEA (90% interval)" ifa data.csv --q q.csv --checks
check "overall fit, classes" prints '"m2": ' lca data.csv --classes 2 --checks --json
check "overall fit, groups" prints "RMSEA" ifa people.csv --group school --checks
check "sum scores" prints "sum,share,eap_F1,sd_F1" score mixed.usp
check "target" prints "rotated to a target" ifa data.csv --target q.csv
check "target, errors" prints '"se_status": "ok"' ifa data.csv --target q.csv --json
check "bifactor, too few" ends 1 "three factors or more" ifa data.csv --factors 2 --rotate bifactor
run ifa data.csv --model pcm --save pcm.usp && run ifa data.csv --model gpcm --save gpcm.usp && run ifa data.csv --save graded.usp
check "compare, nested" prints '"against": "pcm.usp"' compare gpcm.usp pcm.usp --json
run compare pcm.usp graded.usp --json
check "compare, not nested" test "$(grep -c against out)" = 0
check "compare, other data" ends 1 "same answers" compare pcm.usp mixed.usp
check "compare, no fit" ends 1 "does not say how it fitted" compare pcm.usp mixed.csv
check "a range of factors" prints '"best_bic": "2 factors"' ifa many.csv --factors 1..3 --json --accuracy 0.5
check "a range of classes" prints "entropy" lca data.csv --classes 1..3
check "a range, saved" ends 2 "only prints a table" ifa data.csv --factors 1..2 --save x.usp
check "additive" prints "A-CDM" lca binary.csv --q q.csv --model acdm --skills independent --checks
check "prerequisites" prints '"n_free": 14' lca binary.csv --q q.csv --model dina --prerequisites One:Two --json
check "prerequisites, no such skill" ends 1 "no skill 'Three'" lca binary.csv --q q.csv --prerequisites One:Three
check "unidentified classes" warns "not identified" lca binary.csv --items a,b,c,d --classes 3
check "bounds, gathered" warns "items have a probability at 0 or 1" lca data.csv --classes 9 --starts 1
check "classes, groups and covariates" prints '"regression": ' lca people.csv --items a,b,c,d,e,f --classes 2 --group school --covariates age,sex --json --save tilted.usp --scores tilted.csv --report page.html
scores_again() { run score "$1" "$2" && cmp -s out "$3"; }
check "classes, scored with them" scores_again tilted.usp people.csv tilted.csv
check "ordered answers, unasked" ends 1 "use --sequential" lca data.csv --q q.csv --model dina
printf 'item,One,Two\na,1,0\na,1,1\nb,1,0\nc,1,0\nd,0,1\ne,0,1\nf,0,1\n' >steps.csv
check "steps" prints '"step": 2, "skills": ["One", "Two"]' lca data.csv --q steps.csv --sequential --checks --json --validate-q advised.csv
check "a suggested Q is read back" prints "a, step 2" lca data.csv --q advised.csv --sequential
check "steps, too many" ends 1 "has 2 rows of the Q matrix" lca binary.csv --q steps.csv --sequential
check "rules, listed" prints '"rule": "dino"' lca data.csv --q steps.csv --sequential --rules 'a*=dino' --json
check "rules, chosen" prints "Wald test" lca many.csv --q steps.csv --sequential --rules auto --prior 1
check "rules, no such" ends 2 "ITEM=RULE" lca binary.csv --q q.csv --rules a=dinah
check "higher order, two skills" ends 1 "at least three skills" lca binary.csv --q q.csv --skills higher-order
check "sampled profiles" prints "Classification accuracy" lca binary.csv --q q.csv --skills independent --estep gibbs --accuracy 0.5 --save gibbs.usp --scores gibbs.csv --report page.html
check "sampled profiles, scored" scores_again gibbs.usp binary.csv gibbs.csv
check "bootstrap" prints '"bootstrap_p": 0.1' lca data.csv --classes 1..2 --bootstrap 9 --starts 2 --json
check "bootstrap, no range" ends 2 "needs a range" lca data.csv --classes 2 --bootstrap 9

# Sixteen factors of five items, whose information a few draws make singular.
awk 'function u() { s = (s * 16807) % 2147483647; return s / 2147483647 }
  BEGIN { s = 42
    for (j = 0; j < 80; j++) for (k = 0; k < 16; k++) printf "%d%s", j % 16 == k, (k < 15 ? " " : "\n") >"wide.q"
    for (i = 0; i < 700; i++) { g = u() + u() - 1
      for (k = 0; k < 16; k++) x[k] = 1.7 * (g + u() + u() - 1)
      for (j = 0; j < 80; j++) { p = u(); z = (0.6 + j % 7 / 4) * x[j % 16] + log(p / (1 - p))
        printf "%d%s", (z > -1.5) + (z > -0.5) + (z > 0.5) + (z > 1.5), (j < 79 ? "," : "\n") } } }' >factors.csv
check "many factors have standard errors" prints '"loadings_se": [0.' ifa factors.csv --q wide.q --json
check "and so have their correlations" says out '"correlation_se": [[null,0.0'

. "$here/truth_test.sh"
# ---- Other programs' files, and sampling designs ----
samples=$here/formats/samples
pupils() { run ifa "$1" --items a_long_item_name,bb,cc,dd --id id --group sex --sampling-weights wt --scores "$2"; }
like_csv() { pupils "$samples/$1" other.csv && cmp -s plain.csv other.csv && says out "Garçon"; }
pupils "$samples/pupils.csv" plain.csv
for file in pupils.sav pupils.zsav pupils115.dta pupils118.dta pupils119.dta pupils.xlsx; do
  check "$file" like_csv $file
  head -c 3000 "$samples/$file" >cut_$file
  check "$file, cut short" ends 1 "cannot read cut_$file" ifa cut_$file
done
check "categorical, by its labels" prints "sex=Garçon" ifa "$samples/pupils.sav" --items bb,cc,dd --covariates sex --categorical sex
awk -F, 'NR == 1 { print "id,a,b,c,d,school,zone,w,r1,r2"; next }
  { s = NR % 8; print NR "," $(NF - 5) "," $(NF - 4) "," $(NF - 3) "," $(NF - 2) "," s "," int(s / 7) "," $NF "," $NF * (0.5 + s % 2) "," $NF * (1.5 - s % 2) }' \
  "$samples/pupils.csv" >drawn.csv
drawn='drawn.csv --items a,b,c,d --sampling-weights w'
check "clusters" prints "8 clusters; 7 df" ifa $drawn --cluster school --save free.usp
check "few clusters" says err "only 7 degrees of freedom"
check "a lone cluster" warns "strata with a single cluster: 1" ifa $drawn --cluster school --strata zone
sed '2s/,0,\([^,]*,[^,]*,[^,]*\)$/,1,\1/' drawn.csv >crossed.csv
check "clusters across strata" warns "is in several strata" ifa crossed.csv --items a,b,c,d --cluster school --strata zone
check "replicates" prints '"replicates": 2' ifa $drawn --replicates 'r*' --replicate-method fay --json
check "replicates need a method" ends 2 "needs --replicate-method" ifa $drawn --replicates 'r*'
check "no overall test" prints "takes persons to be independent" ifa $drawn --cluster school --checks
run ifa $drawn --cluster school --model 1pl --save tied.usp
check "a scaled ratio" prints '"scale": ' compare free.usp tied.usp --json
check "wide plausible values" prints "id,school,w,PV1,PV2" simulate free.usp drawn.csv --wide --draws 2

# ---- Raters, named by single digits as their pupils are ----
awk 'BEGIN { print "id,rater,a,b"
  for (p = 1; p <= 30; p++) for (r = 1; r <= 3; r++) print p "," r "," (p * r % 5 + p % 4 > 1 + r) "," (p % 3 + p % 4 > r) }' >rated.csv
awk -F, 'NR > 1 { print $1 "," $2 ",a," $3; print $1 "," $2 ",b," $4 } NR == 1 { print "id,rater,item,resp" }' rated.csv >rated_long.csv
check "facets" prints "30 persons" ifa rated.csv --model pcm --id id --facets rater --scores wide_scores.csv
check "facets, long" run ifa rated_long.csv --model pcm --long id,item,resp --facets rater --scores long_scores.csv
check "facets, long as wide" cmp -s wide_scores.csv long_scores.csv

# ---- Each kernel, in each kind of fit; and the choice of items ----
head -n 61 data.csv >few.csv && head -n 61 binary.csv >few_binary.csv
awk -F, 'NR == 1 { print "id,item,resp" } NR > 1 { for (j = 1; j <= 6; j++) print NR "," substr("abcdef", j, 1) "," $j }' few.csv >log.csv
ran() { run "$@" || [ $? = 3 ]; }
for kernel in baseline avx2 avx512; do
  for words in 'ifa few.csv --checks --save bank.usp' 'ifa few.csv --q q.csv --estep sample --types a=nominal,b=gpcm,c=normal' \
    'ifa few_binary.csv --model 4pl --types d=cloglog' 'ifa few.csv --link probit' 'lca few.csv --classes 3 --starts 1' 'lca few_binary.csv --q q.csv --model dina --starts 1'; do
    check "$kernel, $words" ran $words --kernel $kernel --max-iterations 8
  done
done
check "choosing" run adapt bank.usp --length 3 --persons 9
check "choosing by chance" run adapt bank.usp --length 3 --persons 9 --chance 0.7
check "recalibrating" ran recalibrate bank.usp log.csv --known-from 100

finish
