#include "vocabulary.h"
#include "names.h"
#include <ctype.h>
#include <string.h>

#define LONGEST_NAME 64 /* no longer one is listed */

/* Whether the name is one of the words, each of which has a space on both sides. Those are plain
   letters and digits, so this need not fold as fold_name does. */
static bool is_listed(const char *name, const char *spaced_words) {
  char spaced[LONGEST_NAME + 3] = " ";
  size_t n = 1;
  for (; *name && n <= LONGEST_NAME; name++)
    if (*name & 0x80 || isalnum((unsigned char)*name))
      spaced[n++] = (char)tolower((unsigned char)*name);
  spaced[n] = ' ';
  return n > 1 && strstr(spaced_words, spaced);
}

/* The same, or followed by "id" or "name". */
static bool is_listed_thing(const char *name, const char *spaced_words) {
  if (strlen(name) > LONGEST_NAME) return false;
  char *folded = (char *)fold_name(name);
  const size_t n = strlen(folded);
  if (n > 2 && strcmp(folded + n - 2, "id") == 0) folded[n - 2] = 0;
  else if (n > 4 && strcmp(folded + n - 4, "name") == 0) folded[n - 4] = 0;
  const bool listed = is_listed(folded, spaced_words);
  release(folded);
  return listed;
}

bool names_row_numbers(const char *name) {
  return is_listed(name, " index row rownames rowid unnamed0 ");
}

bool names_an_id(const char *name) {
  return names_row_numbers(name) ||
         is_listed(name, " id pid sid uid uuid case caseid person personid subject subjectid "
                         "participant participantid respondent respondentid responseid student "
                         "studentid user userid player playerid anonstudentid learnerid "
                         "candidateid examineeid idnumber ");
}

bool names_a_taker(const char *name) {
  const size_t n = strlen(name);
  return (n >= 2 && same_word(name + n - 2, "id") && !names_an_item(name)) ||
         is_listed_thing(name, " user student learner candidate examinee pupil player model agent "
                               "email emailaddress name ");
}

name_kind kind_of_name(const char *name) {
  const char *slash = strchr(name, '/'); /* as in a quiz export's "Grade/10.00" */
  if (slash) name = format("%.*s", (int)(slash - name), name);
  if (matches("*_complete", name) ||
      is_listed(name,
                " total totalscore sum sumscore score weights wt freq timestamp finished "
                "durationinseconds lastpage seed submitdate startdate datestamp startlanguage "))
    return NAMES_BOOKKEEPING;
  if (is_listed(name, " gender sex male female group condition cohort wave ")) return NAMES_A_GROUP;
  if (is_listed(name, " education educ race ethnicity country region school class classroom grade "
                      "site status progress "))
    return NAMES_A_CATEGORY;
  return is_listed(name, " age income year month date time duration weight frequency count ")
             ? NAMES_A_QUANTITY
             : NAMES_NOTHING;
}

bool names_a_covariate(const char *name) { return kind_of_name(name) != NAMES_NOTHING; }

bool names_a_moment(const char *name) {
  return matches("*time*", name) || matches("*date*", name) || matches("*_at", name) ||
         is_listed(name, " when ts submitted created started completed ");
}

bool names_a_count(const char *name) {
  return is_listed(name, " freq frequency frequencies count counts n nobs obs observed num number "
                         "cases ncases npersons fweight ");
}

bool names_a_weight(const char *name) {
  return is_listed(name, " weight weights wt wgt pweight sampleweight samplingweight ");
}

bool names_an_item(const char *name) {
  return is_listed_thing(name, " item question problem exercise task puzzle content qid doc ");
}

bool names_a_verdict(const char *name) {
  return is_listed(name, " correct iscorrect correctness answeredcorrectly outcome solved success "
                         "passed correctfirstattempt acc ");
}

bool names_an_answer(const char *name) {
  return is_listed(name, " resp response answer score result points mark value rating ");
}

bool names_answers(const char *name) {
  return is_listed(name, " responses answers scores results items response resp ");
}

bool names_a_key(const char *name) {
  return is_listed(name, " key keys answerkey correct correctanswer correctanswers solution ");
}
