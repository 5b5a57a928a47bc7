/* What a column's name says of it, in spite of case, spaces and punctuation. */
#pragma once
#include "names.h"

/* The kinds of those, from the likeliest to be an item after all. */
typedef enum usp_name_kind {
  USP_NAMES_NOTHING,
  USP_NAMES_A_QUANTITY,
  USP_NAMES_A_CATEGORY,
  USP_NAMES_A_GROUP,
  USP_NAMES_BOOKKEEPING
} usp_name_kind;

#define USP_VOCABULARY_LONGEST_NAME 64 /* no longer one is listed */

/* Whether the name is one of the words, each of which has a space on both sides. Those are plain
   letters and digits, so this need not fold as fold_name does. */
USP_LOCAL bool usp_is_listed(const char *name, const char *spaced_words) {
  char spaced[USP_VOCABULARY_LONGEST_NAME + 3] = " ";
  size_t n = 1;
  for (; *name && n <= USP_VOCABULARY_LONGEST_NAME; name++)
    if (*name & 0x80 || usp_is_alphanumeric((unsigned char)*name))
      spaced[n++] = (char)usp_lower((unsigned char)*name);
  spaced[n] = ' ';
  return n > 1 && strstr(spaced_words, spaced);
}

/* The same, or followed by "id" or "name". */
USP_LOCAL bool usp_is_listed_thing(const char *name, const char *spaced_words) {
  char plain[USP_VOCABULARY_LONGEST_NAME + 1] = "";
  size_t n = 0;
  if (strlen(name) > USP_VOCABULARY_LONGEST_NAME) return false;
  for (; *name; name++)
    if (*name & 0x80 || usp_is_alphanumeric(*name)) plain[n++] = usp_lower(*name);
  if (n > 2 && strcmp(plain + n - 2, "id") == 0) plain[n - 2] = 0;
  else if (n > 4 && strcmp(plain + n - 4, "name") == 0) plain[n - 4] = 0;
  return usp_is_listed(plain, spaced_words);
}

USP_LOCAL bool usp_names_row_numbers(const char *name) {
  return usp_is_listed(name, " index row rownames rowid unnamed0 ");
}

/* It identifies the persons; or may, as a name that ends in "id" does; or only numbers the rows. */
USP_LOCAL bool usp_names_an_id(const char *name) {
  return usp_names_row_numbers(name) ||
         usp_is_listed(name, " id pid sid uid uuid case caseid person personid subject subjectid "
                             "participant participantid respondent respondentid responseid student "
                             "studentid user userid player playerid anonstudentid learnerid "
                             "candidateid examineeid idnumber ");
}

/* The columns of a log. A verdict is right or wrong, where an answer may be anything. */
USP_LOCAL bool usp_names_an_item(const char *name) {
  return usp_is_listed_thing(name, " item question problem exercise task puzzle content qid doc ");
}

USP_LOCAL bool usp_names_a_taker(const char *name) {
  const size_t n = strlen(name);
  return (n >= 2 && usp_same_word(name + n - 2, "id") && !usp_names_an_item(name)) ||
         usp_is_listed_thing(name,
                             " user student learner candidate examinee pupil player model agent "
                             "email emailaddress name ");
}

USP_LOCAL usp_name_kind usp_kind_of_name(const char *name) {
  const char *slash = strchr(name, '/'); /* as in a quiz export's "Grade/10.00" */
  char stem[4 * USP_VOCABULARY_LONGEST_NAME] = "";
  if (slash)
    name = (const char *)memcpy(
        stem, name, slash - name < 4 * USP_VOCABULARY_LONGEST_NAME ? (size_t)(slash - name) : 0);
  if (usp_matches("*_complete", name) ||
      usp_is_listed(
          name, " total totalscore sum sumscore score weights wt freq timestamp finished "
                "durationinseconds lastpage seed submitdate startdate datestamp startlanguage "))
    return USP_NAMES_BOOKKEEPING;
  if (usp_is_listed(name, " gender sex male female group condition cohort wave "))
    return USP_NAMES_A_GROUP;
  if (usp_is_listed(name,
                    " education educ race ethnicity country region school class classroom grade "
                    "site status progress "))
    return USP_NAMES_A_CATEGORY;
  return usp_is_listed(name, " age income year month date time duration weight frequency count ")
             ? USP_NAMES_A_QUANTITY
             : USP_NAMES_NOTHING;
}

/* Background variables, totals and a platform's bookkeeping, which can look just like items. */
USP_LOCAL bool usp_names_a_covariate(const char *name) {
  return usp_kind_of_name(name) != USP_NAMES_NOTHING;
}

USP_LOCAL bool usp_names_a_moment(const char *name) {
  return usp_matches("*time*", name) || usp_matches("*date*", name) || usp_matches("*_at", name) ||
         usp_is_listed(name, " when ts submitted created started completed ");
}

USP_LOCAL bool usp_names_a_count(const char *name) {
  return usp_is_listed(name,
                       " freq frequency frequencies count counts n nobs obs observed num number "
                       "cases ncases npersons fweight ");
}

USP_LOCAL bool usp_names_a_weight(const char *name) {
  return usp_is_listed(name, " weight weights wt wgt pweight sampleweight samplingweight ");
}

USP_LOCAL bool usp_names_a_verdict(const char *name) {
  return usp_is_listed(name,
                       " correct iscorrect correctness answeredcorrectly outcome solved success "
                       "passed correctfirstattempt acc ");
}

USP_LOCAL bool usp_names_an_answer(const char *name) {
  return usp_is_listed(name, " resp response answer score result points mark value rating ");
}

/* The member of a JSON record that holds a person's answers. */
USP_LOCAL bool usp_names_answers(const char *name) {
  return usp_is_listed(name, " responses answers scores results items response resp ");
}

/* The label of a key's row or column. */
USP_LOCAL bool usp_names_a_key(const char *name) {
  return usp_is_listed(name, " key keys answerkey correct correctanswer correctanswers solution ");
}
