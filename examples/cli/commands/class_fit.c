/* From the flags of usp lca to a class fit, and the studies of one that has ended. */
#include "../system/files.h"
#include "../text/output.h"
#include "checkpoints.h"
#include "job.h"
#include "progress.h"
#include <string.h>

/* Every rule of the library's has a name. A variant repeats its rule's, and has a flag of its own.
 */
static list rule_names(void) {
  list names = {NULL, 0};
  for (size_t r = 0; usp_lca_rule_info(r); r++)
    if (find_word(usp_lca_rule_info(r)->name, names.at, names.n) == NONE)
      append(&names, usp_lca_rule_info(r)->name);
  return names;
}

static usp_lca_rule rule_named(const job *j, const char *name) {
  size_t rule = 0;
  while (!same_word(usp_lca_rule_info(rule)->name, name)) rule++;
  return rule == USP_GDINA && given(j, FLAG_MONOTONE) ? USP_GDINA_MONOTONE : (usp_lca_rule)rule;
}

/* The restricted model is the default only where it applies. */
static usp_lca_rule chosen_rule(const job *j, usp_skill_structure structure) {
  const list names = rule_names();
  const bool general = structure == USP_HIGHER_ORDER || given(j, FLAG_RULES) ||
                       given(j, FLAG_SEQUENTIAL) || j->estep == USP_ESTEP_GIBBS ||
                       j->q.factors.n > USP_MAX_SKILLS;
  const char *name = names.at[choice_among(j->args, FLAG_MODEL, names)];
  const usp_lca_rule rule = rule_named(j, general && !given(j, FLAG_MODEL) ? "gdina" : name);
  if (given(j, FLAG_MONOTONE) && rule != USP_GDINA_MONOTONE)
    fail(BAD_USAGE, "--monotone goes with --model gdina");
  return rule;
}

/* From entries such as word*=dina. The last that matches an item counts. */
static usp_lca_rule *listed_rules(const job *j, usp_lca_rule usual) {
  const list entries = split(j->args->values[FLAG_RULES], ','), names = rule_names();
  const list items = j->analysis.survey.items;
  usp_lca_rule *rules = allocate(items.n, sizeof *rules);
  for (size_t item = 0; item < items.n; item++) rules[item] = usual;
  for (size_t i = 0; i < entries.n; i++) {
    const char *entry = entries.at[i], *equals = strrchr(entry, '=');
    size_t n_matched = 0;
    if (!equals || find_word(equals + 1, names.at, names.n) == NONE)
      fail(BAD_USAGE, "--rules takes auto, or ITEM=RULE with a rule among %s; not '%s'",
           join((list){names.at + 1, names.n - 1}, names.n), entry);
    const char *pattern = format("%.*s", (int)(equals - entry), entry);
    for (size_t item = 0; item < items.n; item++) {
      if (!matches(pattern, items.at[item])) continue;
      rules[item] = rule_named(j, equals + 1);
      n_matched++;
    }
    if (n_matched == 0) fail(BAD_INPUT, "there is no item '%s', which --rules names", pattern);
  }
  return rules;
}

void test_rules(analysis *a, const usp_fit *fit, usp_error *error) {
  const size_t n = a->survey.items.n;
  rule_tests t = {allocate(n, USP_N_RULES * sizeof(double)),
                  allocate(n, USP_N_RULES * sizeof(size_t)),
                  allocate(n, USP_N_RULES * sizeof(double)), allocate(n, sizeof(usp_lca_rule))};
  if (!usp_lca_test_rules(fit, library_memory(), t.chi_square, t.df, t.p, t.chosen, error))
    a->rule_tests = t;
}

/* Fits G-DINA first. A checkpoint is of the second fit alone. */
static usp_status choose_rules(job *j, usp_lca_spec *spec, usp_error *error) {
  usp_lca_spec full = *spec;
  args quiet = *j->args;
  usp_fit *fit;
  if (spec->rule != USP_GDINA)
    fail(BAD_USAGE, "--rules auto starts from --model gdina, without --monotone");
  full.standard_errors = true;
  quiet.values[FLAG_CHECKPOINT] = quiet.values[FLAG_RESUME] = NULL;
  const usp_status status =
      usp_lca_create(j->analysis.survey.data, &full, &j->options, &fit, error);
  if (status != USP_OK) return status;
  if (run_to_end(fit, &quiet) != USP_CONVERGED)
    warn("the G-DINA fit that chose the rules did not converge");
  end_progress();
  test_rules(&j->analysis, fit, error);
  usp_fit_destroy(fit);
  spec->rules = j->analysis.rule_tests.chosen;
  if (!spec->rules) fail(BAD_INPUT, "%s; --prior 1 may help", error->message);
  return USP_OK;
}

static const bool *read_prerequisites(const char *text, list skills) {
  const list pairs = split(text, ',');
  bool *needs = allocate(skills.n, skills.n * sizeof *needs);
  for (size_t i = 0; i < pairs.n; i++) {
    const list two = split(pairs.at[i], ':');
    size_t at[2];
    if (two.n != 2) fail(BAD_USAGE, "--prerequisites takes FIRST:SECOND, not '%s'", pairs.at[i]);
    for (size_t side = 0; side < 2; side++)
      if ((at[side] = find_word(two.at[side], skills.at, skills.n)) == NONE)
        fail(BAD_INPUT, "the Q file has no skill '%s', which --prerequisites names", two.at[side]);
    needs[at[1] * skills.n + at[0]] = true;
  }
  return pairs.n ? needs : NULL;
}

static void take_q(job *j, usp_lca_spec *spec) {
  analysis *shown = &j->analysis;
  size_t n_rows = shown->survey.items.n;
  size_t *rows = spec->sequential ? count_q_rows(&j->q, &shown->survey) : NULL;
  for (size_t item = 0; rows && item < shown->survey.items.n; item++) n_rows += rows[item] - 1;
  spec->q = rows ? arrange_q_rows(&j->q, &shown->survey) : arrange_q(&j->q, &shown->survey);
  spec->q_rows = rows;
  spec->n_skills = j->q.factors.n;
  spec->q_size = n_rows * spec->n_skills;
  spec->skill_names = j->q.factors.at;
  spec->prerequisites = read_prerequisites(j->args->values[FLAG_PREREQUISITES], j->q.factors);
  shown->q = rows ? NULL : spec->q;
}

static void describe_spec(job *j, const usp_lca_spec *spec) {
  static const char *const structures[] = {"", "; independent skills", "; a higher-order factor"};
  const usp_lca_rule_facts *facts = usp_lca_rule_info(spec->rule);
  analysis *shown = &j->analysis;
  shown->is_restricted = spec->prior > 0 || spec->structure != USP_SATURATED ||
                         spec->prerequisites || spec->rule == USP_GDINA_MONOTONE || spec->q_rows;
  shown->rules = spec->rules;
  shown->is_higher_order = spec->structure == USP_HIGHER_ORDER;
  shown->model_name = spec->rules ? "mixed" : spec->q ? facts->name : "classes";
  shown->formula = spec->rules ? "a rule for each item"
                   : spec->q   ? facts->formula
                               : "a chance of each answer for each item and class";
  shown->formula =
      format("%s%s%s%s%s", shown->formula, spec->sequential ? ", step by step" : "",
             structures[spec->structure], spec->prerequisites ? "; prerequisites " : "",
             spec->prerequisites ? j->args->values[FLAG_PREREQUISITES] : "");
  shown->title = spec->q ? format("Skill diagnosis: %zu skills, %s", spec->n_skills,
                                  spec->rules ? "mixed rules" : facts->title)
                         : format("Latent class analysis: %zu classes", spec->n_classes);
}

usp_status create_class_fit(job *j, usp_fit **fit, usp_error *error) {
  static const flag for_skills[] = {FLAG_MODEL, FLAG_SKILLS,     FLAG_PREREQUISITES,
                                    FLAG_RULES, FLAG_SEQUENTIAL, FLAG_VALIDATE_Q};
  const args *a = j->args;
  usp_lca_spec spec = usp_lca_defaults();
  exclude(a, FLAG_CLASSES, FLAG_MONOTONE);
  if (!given(j, FLAG_Q) && !given(j, FLAG_CLASSES))
    fail(BAD_USAGE, "usp lca needs --q FILE or --classes C");
  for (size_t i = 0; i < COUNT(for_skills); i++) exclude(a, FLAG_CLASSES, for_skills[i]);
  spec.structure =
      (usp_skill_structure)choice_of(a, FLAG_SKILLS, "saturated|independent|higher-order");
  spec.rule = chosen_rule(j, spec.structure);
  spec.sequential = given(j, FLAG_SEQUENTIAL);
  spec.n_classes = j->count;
  spec.prior = number_of(a, FLAG_PRIOR, 0, 1e9, 0);
  spec.n_starts = count_of(a, FLAG_STARTS, 1, 100000, USP_AUTO);
  spec.estep = j->estep;
  spec.kernel = j->kernel;
  spec.standard_errors = !given(j, FLAG_NO_SE) && !j->without_errors;
  if (spec.estep == USP_ESTEP_GIBBS && spec.structure == USP_SATURATED)
    fail(BAD_USAGE, "--estep gibbs is for usp ifa, or for --skills independent or higher-order");
  read_inputs(j);
  spec.rule = chosen_rule(j, spec.structure); /* now that the skills are known */
  if (j->q.factors.n) take_q(j, &spec);
  if (given(j, FLAG_VALIDATE_Q) &&
      (spec.estep == USP_ESTEP_GIBBS || spec.n_skills > USP_MAX_SKILLS))
    fail(BAD_USAGE, "--validate-q takes no model whose profiles are sampled");
  const bool choosing = given(j, FLAG_RULES) && same_word(a->values[FLAG_RULES], "auto");
  if (given(j, FLAG_RULES) && !choosing) spec.rules = listed_rules(j, spec.rule);
  const usp_status status = choosing ? choose_rules(j, &spec, error) : USP_OK;
  if (status != USP_OK) return status;
  describe_spec(j, &spec);
  return usp_lca_create(j->analysis.survey.data, &spec, &j->options, fit, error);
}

void validate_q(analysis *a, usp_fit *fit) {
  const size_t n = list_steps(a, NULL);
  q_advice advice = {allocate(n, sizeof(uint32_t)), allocate(n, sizeof(double)),
                     allocate(n, sizeof(double))};
  usp_error error;
  if (usp_lca_validate_q(fit, library_memory(), advice.skills, advice.given_share, advice.share,
                         &error))
    warn("no Q matrix is suggested: %s", error.message);
  else a->q_advice = advice;
}

/* An item that was left out keeps its row. */
void write_q_advice(const job *j, const char *path) {
  const analysis *a = &j->analysis;
  const list skills = j->q.factors, items = a->survey.items;
  FILE *out = begin_file(path);
  fputs("item", out);
  for (size_t k = 0; k < skills.n; k++) {
    putc(',', out);
    put_csv_cell(out, skills.at[k]);
  }
  for (size_t item = 0, i = 0; item < items.n; item++) {
    const size_t n = a->shape->codebook->n_categories[item];
    for (size_t row = 0; row + 1 < n || (row == 0 && a->q); row++, i += n > 1) {
      putc('\n', out);
      put_csv_cell(out, items.at[item]);
      for (size_t k = 0; k < skills.n; k++)
        fputs((n > 1 ? a->q_advice.skills[i] >> k & 1 : a->q[item * skills.n + k]) ? ",1" : ",0",
              out);
    }
  }
  putc('\n', out);
  finish_file(out, path);
}
