# Files that are easy to misread, and figures that could mislead. cli_test.sh runs this among its
# fixtures.

near() { awk -v a="$1" -v b="$2" -v gap="$3" 'BEGIN { exit !(a != "" && (a - b) ^ 2 <= gap ^ 2) }'; }
reference() { run ifa "$@" --json --no-se && loglik=$(value loglik | cut -c 1-9); }

# ---- Published items: each form scores as the same items do in slopes and intercepts ----
printf 'p,q\n0,1\n1,1\n1,0\n' >takers.csv
bank() { printf '%b' "$1" >bank.csv && run score bank.csv takers.csv; }
scores_as() { bank "$2" && cut -d, -f2 out >one && bank "$1" && cut -d, -f2 out | paste -d, - one |
  awk -F, 'NR > 1 && ($1 - $2) ^ 2 < 1e-10 { n++ } END { exit n != 3 }'; }
check "catR's a, b, c, d" scores_as 'item,a,b,c,d\np,2,1,0.2,0.9\nq,1,-1,0.1,0.95\n' \
  'item,type,a1,d1,g,u\np,4pl,2,-2,0.2,0.9\nq,4pl,1,1,0.1,0.95\n'
check "a scaling constant" scores_as 'item,a,b,D\np,1,1,1.7\nq,2,-1,1.7\n' 'item,a1,d1\np,1.7,-1.7\nq,3.4,3.4\n'
check "and the formula is stated" says err "is read as P(Y = 1) = logistic("
check "worded headings" scores_as 'Item,Discrimination,Difficulty,Guessing\np,2,1,0.2\nq,1,0,0.1\n' \
  'item,type,a1,d1,g\np,3pl,2,-2,0.2\nq,3pl,1,0,0.1\n'
credit='item,type,a1,d1,d2\np,gpcm,2,-1,-4\nq,gpcm,1,0.5,0\n'
check "mirt's partial credit" scores_as 'item,a1,ak0,ak1,ak2,d0,d1,d2\np,2,0,1,2,0,-1,-4\nq,1,0,1,2,0,0.5,0\n' "$credit"
check "Muraki's" scores_as 'item,type,a,b,d1,d2\np,gpcm,2,1,0.5,-0.5\nq,gpcm,1,0,0.5,-0.5\n' "$credit"
bank 'item,a,b,floor_p\np,1,0,0.2\nq,1,0,0.2\n'
check "an unknown parameter is named" says err "not understood, and are left out: floor_p"
printf 'parameter,of,on,value,why\nloading,a,One,1.5,x\n' >constraints.csv
check "and so is a constraint's column" warns "left out: why" ifa data.csv --q q.csv --constraints constraints.csv
alone_as_among() { bank 'item,a,b\np,1,0\nq,1,1\n' && sed -n 3p out | cut -d, -f2- >one &&
  printf 'p,q\n1,1\n' >alone.csv && run score bank.csv alone.csv && sed -n 2p out | cut -d, -f2- | cmp -s - one; }
check "all right scores the same alone" alone_as_among
printf 'p,q\n2,1\n' >alone.csv
check "codes from 1 must be declared" ends 1 "--first-code" score bank.csv alone.csv
check "and then are taken" prints "eap_" score bank.csv alone.csv --first-code 1

# ---- Moments: the first answers are the data's, and a fifth were tried again ----
reference data.csv
dated() { # the earlier moment and the later
  awk -F, -v early="$1" -v late="$2" 'NR == 1 { split($0, name); print "who,what,how,when"; next }
    { for (j = 1; j <= NF; j++) if ($j != "NA") {
        if (NR % 5 == 0) print NR "," name[j] ",3,\"" late "\""
        print NR "," name[j] "," $j ",\"" early "\"" } }' data.csv >dated.csv
}
in_order() { dated "$1" "$2" && shift 2 && same_fit dated.csv --long who,what,how,when --repeats first "$@"; }
while IFS='|' read -r early late; do check "$early comes before $late" in_order "$early" "$late"; done <<'END'
2026-05-31 9:05|2026-05-31 10:05
5/31/2026 12:05 AM|5/31/2026 1:05 am
5/31/26 11:05 AM|5/31/26 01:05 PM
30 Sep 2026 09:05|2 Oct 2026 09:05
December 31st, 2026|January 1st, 2027
2026-05-31T10:00:00+02:00|2026-05-31T09:00:00Z
Sun May 31 2026 10:00:00 GMT+0200 (CEST)|Sun May 31 09:00:00 UTC 2026
30SEP2026:09:05:00|02OCT2026:08:05:00
9.5.2026 9.05|1.6.2026 8.05
9:05:00.25|9:05:00.5
1780218300000|1780218301
2026-05-31 09:04:59|1780218300
9|10
END
dated 2/3/2026 3/2/2026
check "day and month in doubt" ends 1 "add --dates dmy or --dates mdy" ifa dated.csv --long who,what,how,when --repeats first
check "and settled" in_order 2/3/2026 3/2/2026 --dates mdy
check "or in doubt to no effect" in_order 2/3/2026 2/4/2026
dated soon later
check "no moment" ends 1 "gives no order" ifa dated.csv --long who,what,how,when --repeats first
dated 2026-05-30 2026-05-31
check "lines that disagree with the time" warns "are the other way round" ifa dated.csv --long who,what,how --repeats first

# ---- Who and what is in a file ----
awk '{ print (NR > 1 ? "s" NR : "id") "," $0 } END { for (i = 2; i < 90; i++) print "s" i ",3,3,3,3,3,3" }' data.csv >twice.csv
check "a repeated id stops the fit" ends 1 "lines 2 and 402: the id 's2' is repeated" ifa twice.csv
check "the first row counts" same_fit twice.csv --repeats first
(head -n 1 twice.csv && tail -n 88 twice.csv && sed -n 2,401p twice.csv) >form.txt
check "the last row counts" same_fit form.txt --repeats last
check "all rows are one person's" prints '"persons": 400,' ifa twice.csv --repeats all --json
check "or each is a person" prints '"persons": 488,' ifa twice.csv --repeats separate --json
check "--repeats needs ids" ends 1 "name their column with --id" ifa data.csv --repeats first
form "items named like background" "sed '1s/.*/age,time,c,d,year,f/'"
check "are said to be fitted" says err "in spite of their names"
form "a status column" "awk '{ print \$0 \",\" (NR > 1 ? 2 * (NR % 4 > 0) : \"quiz_complete\") }'"
form "a sum of some items" "awk -F, '{ print \$0 \",\" (NR > 1 ? \$1 + \$2 + \$3 : \"part\") }'"
check "is named as one" says err "part (the sum of other columns)"
form "option codes" "sed '2,\$s/[123]/AO0&/g'"
form "marks out of two" "sed '2,\$s/1/0/g; 2,\$s/2/1/g; 2,\$s/3/2/g; 2,\$s/[012]/&.00 \/ 2/g; s/NA/-- \/ 2/g'"
form "a quiz form" "awk -F, '{ for (j = 1; j <= NF; j++) printf \"%s%s\", (j > 1 ? \",\" : \"\"), NR == 1 ? \$j \",\" \$j \" [Score]\" : NR % 4 \",\" (\$j == \"NA\" ? \"\" : \$j \".00 / 3\"); print \"\" }'"
form "three lines a student" "awk 'NR > 1 { print 6; print \"11,12,13,14,15,16\"; print }'"
sed '$s/,[^,]*$//' form.txt >bad.csv
check "of which one is short" ends 1 "from line 1198" ifa bad.csv
form "two header rows" "sed '1s/.*/Before,,,After,,\\
one,two,three,one,two,three/'"
check "name the items together" says out '"After two"'
form "repeated names" "sed '1s/.*/a,a,a,b,b,b/'"
form "items in rows" "awk -F, '{ for (j = 1; j <= NF; j++) row[j] = row[j] (NR > 1 ? \",\" : \"\") \$j; head = head (NR > 1 ? \",s\" NR : \"item\") }
  END { print head; for (j = 1; j <= 6; j++) print row[j] }'" --transpose
run ifa form.txt --max-iterations 1
check "are noticed" says err "add --transpose"
form "wildcards" "awk '{ print (NR > 1 ? \$0 \",\" NR % 2 \",\" NR : \"q_a,q_b,q_c,q_d,q_e,q_f,k1,k2\") }'" --items 'q_*' --keep 'k*' --scores kept.csv
check "in --keep too" says kept.csv ",k1,k2,"
check "a wildcard that matches nothing" ends 1 "'z*', which --items names" ifa data.csv --items 'z*'
grouped() { awk -v a="$1" -v b="$2" '{ print (NR == 1 ? "g" : NR % 2 ? "Nord" : NR % 50 ? a : b) "," $0 }' data.csv; }
south=$(printf 'S\303\274d')
grouped "$south" "$south" >groups.csv
reference groups.csv --group g
(grouped "$south" "$(printf 'SU\314\210D')" && echo ,,,,,,) >form.txt
check "a group in another case and form, and a bare row" same_fit form.txt --group g
check "is no column left out" says out '"unused": []'
sed '5s/^d/D/' long.csv >bad.csv
check "a log's item in another case" warns "has the items 'D' and 'd'" ifa bad.csv
reference data.csv
awk -F, "$members"' NR == 2 { print "{\"id\": 0, \"site\": 1, \"day\": 2, \"data\": null}" }
  { print "{\"id\": " NR ", \"data\": {" m "}}" }' data.csv >form.txt
check "JSON whose first answers are null" same_fit form.txt
printf '{"id": 1, "responses": {"a": 1, "a": 2}}\n' >bad.csv
check "a repeated key" ends 1 "line 1: the record has 'a' twice" ifa bad.csv
printf '{"id": "\\ud800\\u0041", "responses": {"a": 1}}\n{"id": "\\ud801\\u0041", "responses": {"a": 2}}\n' >bad.csv
check "lone surrogates stay apart" prints '\ud801A,' score kept.usp bad.csv

# ---- Continuous answers at any origin and in any unit ----
valued() { awk -F, -v origin="$1" -v unit="$2" 'NR == 1 { print; next } { for (j = 1; j <= NF; j++)
  printf "%s%s", $j == "NA" ? "" : sprintf("%.15g", origin + unit * ($j + NR * j * 37 % 101 / 64)), j < NF ? "," : "\n" }' data.csv; }
valued 0 1 >plain.csv
valued 1e9 1 >far.csv
run ifa plain.csv --model normal --json --checks --scores scores.csv
loglik=$(value loglik) ratio=$(value chi_square)
run ifa far.csv --model normal --json --checks --save far.usp
check "an origin of 1e9 moves no likelihood" near "$(value loglik)" "$loglik" 0.001
check "nor the test of fit" near "$(value chi_square)" "$ratio" 0.001
same_scores() { run score far.usp far.csv && paste -d, out scores.csv |
  awk -F, 'NR > 1 && ($2 - $(NF / 2 + 2)) ^ 2 < 1e-8 { n++ } END { exit n != 400 }'; }
check "nor a score" same_scores
check "and is simulated with its digits" prints "100000000" simulate far.usp --persons 2
valued 0 1e-9 >far.csv
run ifa far.csv --model normal --json --checks
check "a unit of 1e-9 moves no test" near "$(value chi_square)" "$ratio" 0.001

# ---- Summaries ----
awk '{ print (NR > 1 ? 1 + 4 * (NR % 2) : "w") "," $0 }' groups.csv >weighted.csv
check "sandwich errors are called so" prints "sandwich" ifa weighted.csv --group g --sampling-weights w
check "and a group's persons are counted" prints '"persons": 200,' ifa weighted.csv --group g --sampling-weights w --json
check "sum scores are everyone's" prints '"sum_scores_for": "all groups together"' ifa groups.csv --group g --checks --json
check "beside each group's" [ "$(grep -c '"sum_scores": ' out)" = 3 ]
run ifa weighted.csv --items a,b,c,d,e,f --sampling-weights w --save small.usp --model 1pl
run ifa weighted.csv --items a,b,c,d,e,f --sampling-weights w --save large.usp
check "--nested under sampling weights is scaled" prints '"scale": ' compare small.usp large.usp --nested --json
run ifa weighted.csv --items a,b,c,d,e,f --sampling-weights w --save large.usp --no-se
check "and needs errors" ends 2 "not chi-square" compare small.usp large.usp --nested
run ifa data.csv --save small.usp
check "--nested on the edge" prints '"p": null' compare small.usp two.usp --nested --json

# ---- Every flag does something, or says that it does not ----
run ifa data.csv --method usp --max-iterations 40 --json --no-se
check "a named method takes the paper's sampler" says out '"estep": "gibbs"'
check "and cannot be exact" ends 1 "do not go with --estep exact" ifa data.csv --method rm1 --estep exact
check "PPG for classes" ends 1 "needs a factor model" lca data.csv --classes 2 --method ppg
check "a rotation of one factor" warns "--rotate has no effect with one factor" ifa data.csv --rotate varimax
check "a flag for data without any" warns "--missing has no effect without DATA" simulate kept.usp --missing 9

# ---- The plan and the table of parameters ----
check "the plan is named" prints "grid, as there are at most two factors" ifa data.csv --estimates estimates.csv
check "a row for each parameter" [ "$(wc -l <estimates.csv)" -eq 19 ]
check "with its category" grep -q '^a,intercept,,3,,-[0-9.]*,0\.[0-9]*,free$' estimates.csv
check "an error that is missing is null" prints '"se": null, "status": "fixed"' ifa groups.csv --group g --json
check "classes have one too" prints '"owner": "a", "role": "probability", "on": "10", "category": 1,' lca binary.csv --q q.csv --model dina --json
