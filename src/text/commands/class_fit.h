/* From the flags of usp lca to a class fit, and the studies of one that has ended. */
#pragma once
#include "job.h"

/* Every rule of the library's has a name. A variant repeats its rule's, and has a flag of its own.
 */
USP_COLD usp_list usp_rule_names(usp_call *call) {
  usp_list names = {NULL, 0};
  for (size_t r = 0; usp_lca_rule_info(r); r++)
    if (usp_find_word(usp_lca_rule_info(r)->name, names.at, names.n) == USP_NONE)
      usp_append(call, &names, usp_lca_rule_info(r)->name);
  return names;
}

USP_COLD usp_lca_rule usp_rule_named(usp_call *call, const usp_job *j, const char *name) {
  size_t rule = 0;
  while (!call->status && !usp_same_word(usp_lca_rule_info(rule)->name, name)) rule++;
  return rule == USP_GDINA && usp_job_has(j, USP_FLAG_MONOTONE) ? USP_GDINA_MONOTONE
                                                                : (usp_lca_rule)rule;
}

/* The restricted model is the default only where it applies. */
USP_COLD usp_lca_rule usp_chosen_rule(usp_call *call, const usp_job *j,
                                      usp_skill_structure structure) {
  const usp_list names = usp_rule_names(call);
  const bool general = structure == USP_HIGHER_ORDER || usp_job_has(j, USP_FLAG_RULES) ||
                       usp_job_has(j, USP_FLAG_SEQUENTIAL) || j->estep == USP_ESTEP_GIBBS ||
                       j->q.factors.n > USP_MAX_SKILLS;
  const char *name = usp_at(names, usp_choice_among(call, j->args, USP_FLAG_MODEL, names));
  const usp_lca_rule rule =
      usp_rule_named(call, j, general && !usp_job_has(j, USP_FLAG_MODEL) ? "gdina" : name);
  if (usp_job_has(j, USP_FLAG_MONOTONE) && rule != USP_GDINA_MONOTONE)
    return USP_MISUSE(call, "--monotone goes with --model gdina"), USP_RESTRICTED;
  return rule;
}

/* From entries such as word*=dina. The last that matches an item counts. */
USP_COLD usp_lca_rule *usp_listed_rules(usp_call *call, const usp_job *j, usp_lca_rule usual) {
  const usp_list entries = usp_split(call, j->args->values[USP_FLAG_RULES], ','),
                 names = usp_rule_names(call);
  const usp_list items = j->analysis.survey.items;
  usp_lca_rule *rules = USP_NEW(call, usp_lca_rule, items.n);
  if (call->status) return NULL;
  for (size_t item = 0; item < items.n; item++) rules[item] = usual;
  for (size_t i = 0; i < entries.n; i++) {
    const char *entry = entries.at[i], *equals = strrchr(entry, '=');
    size_t n_matched = 0;
    if (!equals || usp_find_word(equals + 1, names.at, names.n) == USP_NONE) {
      USP_MISUSE(call, "--rules takes auto, or ITEM=RULE with a rule among %s; not '%s'",
                 usp_join(call, USP_VALUE(usp_list){names.at + 1, names.n - 1}, names.n), entry);
      return NULL;
    }
    const char *pattern = usp_compose(call, "%.*s", (int)(equals - entry), entry);
    for (size_t item = 0; item < items.n; item++) {
      if (!usp_matches(pattern, items.at[item])) continue;
      rules[item] = usp_rule_named(call, j, equals + 1);
      n_matched++;
    }
    if (n_matched == 0) {
      USP_REFUSE(call, "there is no item '%s', which --rules names", pattern);
      return NULL;
    }
  }
  return rules;
}

/* Each adds its findings to the analysis, if the fit allows. `error` may be NULL. */
USP_COLD void usp_test_rules(usp_call *call, usp_analysis *a, const usp_fit *fit,
                             usp_error *error) {
  const size_t n = a->survey.items.n;
  usp_rule_tests t = {USP_NEW(call, double, usp_times(n, USP_N_RULES)),
                      USP_NEW(call, size_t, usp_times(n, USP_N_RULES)),
                      USP_NEW(call, double, usp_times(n, USP_N_RULES)),
                      USP_NEW(call, usp_lca_rule, n)};
  if (call->status) return;
  if (!usp_lca_test_rules(fit, &call->memory, t.chi_square, t.df, t.p, t.chosen, error))
    a->rule_tests = t;
}

/* Fits G-DINA first. A checkpoint is of the second fit alone. */
USP_COLD usp_status usp_choose_rules_by_tests(usp_call *call, usp_job *j, usp_lca_spec *spec,
                                              usp_error *error) {
  usp_lca_spec full = *spec;
  usp_fit *fit;
  if (spec->rule != USP_GDINA)
    return USP_MISUSE(call, "--rules auto starts from --model gdina, without --monotone");
  full.standard_errors = true;
  if (usp_lca_create(j->analysis.survey.data, &full, &j->options, &fit, error))
    return USP_REFUSE(call, "%s", usp_in_own_words(call, error->message));
  const usp_outcome outcome = usp_run_to_end(call, fit, NULL, NULL);
  USP_TRY(call->status);
  if (outcome != USP_CONVERGED)
    usp_caution(call, "the G-DINA fit that chose the rules did not converge");
  usp_test_rules(call, &j->analysis, fit, error);
  usp_fit_destroy(fit);
  spec->rules = j->analysis.rule_tests.chosen;
  if (!spec->rules) return USP_REFUSE(call, "%s; --prior 1 may help", error->message);
  return call->status;
}

USP_COLD const bool *usp_read_prerequisites(usp_call *call, const char *text, usp_list skills) {
  const usp_list pairs = usp_split(call, text, ',');
  bool *needs = USP_NEW(call, bool, usp_times(skills.n, skills.n));
  if (call->status) return NULL;
  for (size_t i = 0; i < pairs.n; i++) {
    const usp_list two = usp_split(call, pairs.at[i], ':');
    size_t at[2];
    if (two.n != 2) {
      USP_MISUSE(call, "--prerequisites takes FIRST:SECOND, not '%s'", pairs.at[i]);
      return NULL;
    }
    for (size_t side = 0; side < 2; side++)
      if ((at[side] = usp_find_word(usp_at(two, side), skills.at, skills.n)) == USP_NONE) {
        USP_REFUSE(call, "the Q file has no skill '%s', which --prerequisites names",
                   usp_at(two, side));
        return NULL;
      }
    needs[at[1] * skills.n + at[0]] = true;
  }
  return pairs.n ? needs : NULL;
}

USP_COLD usp_status usp_take_q(usp_call *call, usp_job *j, usp_lca_spec *spec) {
  usp_analysis *shown = &j->analysis;
  size_t n_rows = shown->survey.items.n;
  size_t *rows = spec->sequential ? usp_count_step_rows(call, &j->q, &shown->survey) : NULL;
  USP_TRY(call->status);
  for (size_t item = 0; rows && item < shown->survey.items.n; item++) n_rows += rows[item] - 1;
  spec->q = rows ? usp_arrange_q_rows(call, &j->q, &shown->survey)
                 : usp_arrange_q(call, &j->q, &shown->survey);
  spec->q_rows = rows;
  spec->n_skills = j->q.factors.n;
  spec->q_size = n_rows * spec->n_skills;
  spec->skill_names = j->q.factors.at;
  USP_TRY(call->status);
  spec->prerequisites =
      usp_read_prerequisites(call, j->args->values[USP_FLAG_PREREQUISITES], j->q.factors);
  shown->q = rows ? NULL : spec->q;
  return call->status;
}

USP_COLD void usp_describe_spec(usp_call *call, usp_job *j, const usp_lca_spec *spec) {
  static const char *const structures[] = {"", "; independent skills", "; a higher-order factor"};
  const usp_lca_rule_facts *facts = usp_lca_rule_info(spec->rule);
  usp_analysis *shown = &j->analysis;
  shown->is_restricted = spec->prior > 0 || spec->structure != USP_SATURATED ||
                         spec->prerequisites || spec->rule == USP_GDINA_MONOTONE || spec->q_rows;
  shown->rules = spec->rules;
  shown->is_higher_order = spec->structure == USP_HIGHER_ORDER;
  shown->model_name = spec->rules ? "mixed" : spec->q ? facts->name : "classes";
  shown->formula = spec->rules ? "a rule for each item"
                   : spec->q   ? facts->formula
                               : "a chance of each answer for each item and class";
  shown->formula =
      usp_compose(call, "%s%s%s%s%s", shown->formula, spec->sequential ? ", step by step" : "",
                  structures[spec->structure], spec->prerequisites ? "; prerequisites " : "",
                  spec->prerequisites ? j->args->values[USP_FLAG_PREREQUISITES] : "");
  shown->title = spec->q ? usp_compose(call, "Skill diagnosis: %zu skills, %s", spec->n_skills,
                                       spec->rules ? "mixed rules" : facts->title)
                         : usp_compose(call, "Latent class analysis: %zu classes", spec->n_classes);
}

USP_COLD bool usp_create_class_fit(usp_call *call, usp_job *j, usp_fit **fit, usp_error *error) {
  static const usp_flag for_skills[] = {USP_FLAG_MODEL, USP_FLAG_SKILLS,     USP_FLAG_PREREQUISITES,
                                        USP_FLAG_RULES, USP_FLAG_SEQUENTIAL, USP_FLAG_VALIDATE_Q};
  const usp_args *a = j->args;
  usp_lca_spec spec = usp_lca_defaults();
  usp_exclude_flags(call, a, USP_FLAG_CLASSES, USP_FLAG_MONOTONE);
  if (!usp_job_has(j, USP_FLAG_Q) && !usp_job_has(j, USP_FLAG_CLASSES))
    return USP_MISUSE(call, "usp lca needs --q FILE or --classes C"), false;
  for (size_t i = 0; i < USP_COUNT(for_skills); i++)
    usp_exclude_flags(call, a, USP_FLAG_CLASSES, for_skills[i]);
  spec.structure = (usp_skill_structure)usp_flag_choice(call, a, USP_FLAG_SKILLS,
                                                        "saturated|independent|higher-order");
  spec.rule = usp_chosen_rule(call, j, spec.structure);
  if (call->status) return false;
  spec.sequential = usp_job_has(j, USP_FLAG_SEQUENTIAL);
  spec.n_classes = j->count;
  spec.prior = usp_flag_number(call, a, USP_FLAG_PRIOR, 0, 1e9, 0);
  spec.n_starts = usp_flag_count(call, a, USP_FLAG_STARTS, 1, 100000, USP_AUTO);
  spec.estep = j->estep;
  spec.kernel = j->kernel;
  spec.standard_errors = !usp_job_has(j, USP_FLAG_NO_SE) && !j->without_errors;
  if (spec.estep == USP_ESTEP_GIBBS && spec.structure == USP_SATURATED)
    return USP_MISUSE(call,
                      "--estep gibbs is for usp ifa, or for --skills independent or higher-order"),
           false;
  if (usp_read_inputs(call, j)) return false;
  spec.rule = usp_chosen_rule(call, j, spec.structure); /* now that the skills are known */
  if (call->status) return false;
  if (j->q.factors.n) usp_take_q(call, j, &spec);
  if (call->status) return false;
  if (usp_job_has(j, USP_FLAG_VALIDATE_Q) &&
      (spec.estep == USP_ESTEP_GIBBS || spec.n_skills > USP_MAX_SKILLS))
    return USP_MISUSE(call, "--validate-q takes no model whose profiles are sampled"), false;
  const bool choosing =
      usp_job_has(j, USP_FLAG_RULES) && usp_same_word(a->values[USP_FLAG_RULES], "auto");
  if (usp_job_has(j, USP_FLAG_RULES) && !choosing)
    spec.rules = usp_listed_rules(call, j, spec.rule);
  if (call->status) return false;
  if (choosing) usp_choose_rules_by_tests(call, j, &spec, error);
  if (call->status) return false;
  usp_describe_spec(call, j, &spec);
  return !call->status &&
         usp_lca_create(j->analysis.survey.data, &spec, &j->options, fit, error) == USP_OK;
}

USP_COLD void usp_validate_q(usp_call *call, usp_analysis *a, usp_fit *fit) {
  const size_t n = usp_list_steps(call, a, NULL);
  usp_q_advice advice = {USP_NEW(call, uint32_t, n), USP_NEW(call, double, n),
                         USP_NEW(call, double, n)};
  usp_error error;
  if (call->status) return;
  if (usp_lca_validate_q(fit, &call->memory, advice.skills, advice.given_share, advice.share,
                         &error))
    usp_caution(call, "no Q matrix is suggested: %s", error.message);
  else a->q_advice = advice;
}

/* An item that was left out keeps its row. */
USP_COLD usp_status usp_write_q_advice(usp_call *call, const usp_job *j, const char *path) {
  const usp_analysis *a = &j->analysis;
  const usp_list skills = j->q.factors, items = a->survey.items;
  usp_sink *out = usp_begin_output(call, path);
  usp_put(out, "item");
  for (size_t k = 0; k < skills.n; k++) {
    usp_put_byte(out, ',');
    usp_put_csv_cell(out, skills.at[k]);
  }
  for (size_t item = 0, i = 0; item < items.n; item++) {
    const size_t n = a->shape->codebook->n_categories[item];
    for (size_t row = 0; row + 1 < n || (row == 0 && a->q); row++, i += n > 1) {
      usp_put_byte(out, '\n');
      usp_put_csv_cell(out, items.at[item]);
      for (size_t k = 0; k < skills.n; k++)
        usp_put(out,
                (n > 1 ? a->q_advice.skills[i] >> k & 1 : a->q[item * skills.n + k]) ? ",1" : ",0");
    }
  }
  usp_put_byte(out, '\n');
  return usp_end_output(call, out);
}
