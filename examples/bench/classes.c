/* Simulations of the class studies, and of many skills. An argument picks the parts whose names
   hold it. */
#include "common.h"

typedef struct skill_design {
  size_t n_items;
  size_t n_skills;
  usp_lca_rule rule; /* USP_DINA or USP_ACDM */
  double loading;
} skill_design;

/* Item j needs skill j mod K. The second third of the items need one more, and the rest two, at
   random. Guessing and slipping are from 0.1 to 0.25. */
static usp_model *made_up_test(skill_design d, usp_rng *rng) {
  const usp_codebook book = usp_codebook_defaults(d.n_items, 2);
  usp_skill_parameters p = usp_skill_parameters_defaults(&book, d.n_skills);
  uint32_t skills[256];
  double chances[2048], trait[2 * USP_MAX_SAMPLED_SKILLS];
  usp_model *model;
  for (size_t j = 0, n = 0; j < d.n_items; j++) {
    const size_t count = 1 + 3 * j / d.n_items, top = ((size_t)1 << count) - 1;
    const double low = uniform_between(rng, 0.1, 0.25), high = uniform_between(rng, 0.75, 0.9);
    skills[j] = 1U << j % d.n_skills;
    for (size_t had = 1; had < count;) {
      const uint32_t bit = 1U << (size_t)(usp_uniform(rng) * (double)d.n_skills);
      had += !(skills[j] & bit);
      skills[j] |= bit;
    }
    for (size_t c = 0; c <= top; c++) {
      const size_t had = (c & 1) + (c >> 1 & 1) + (c >> 2);
      chances[n++] =
          low + (high - low) * (d.rule == USP_DINA ? c == top : (double)had / (double)count);
    }
  }
  for (size_t k = 0; k < d.n_skills; k++) {
    trait[k] = uniform_between(rng, -0.5, 1);
    trait[d.n_skills + k] = d.loading;
  }
  p.n_steps = d.n_items;
  p.skills = skills;
  p.chances = chances;
  p.intercepts = trait;
  p.loadings = trait + d.n_skills;
  must(usp_skill_model_create(&p, NULL, &model, &last_error));
  return model;
}

static usp_fit *fit_test(const usp_responses *responses, const uint32_t *skills,
                         usp_lca_spec spec) {
  static unsigned char q[256 * USP_MAX_SAMPLED_SKILLS];
  usp_fit *fit;
  for (size_t i = 0; i < responses->n_items * spec.n_skills; i++)
    q[i] = skills[i / spec.n_skills] >> i % spec.n_skills & 1;
  spec.q = q;
  spec.n_starts = 1;
  must(usp_lca_fit(responses, &spec, NULL, &fit, &last_error));
  return fit;
}

/* `n_errors` items each get one entry of Q flipped. */
static void mend_q(usp_lca_rule rule, size_t n_persons, size_t n_errors) {
  enum { ITEMS = 30, SETS = 100 };
  const skill_design d = {ITEMS, 5, rule, 1};
  double n_mended = 0, n_spoilt = 0;
  usp_rng rng = usp_seed(1);
  for (size_t set = 0; set < SETS; set++) {
    usp_model *truth = made_up_test(d, &rng);
    int *codes = simulate_persons(truth, n_persons, &rng);
    const usp_responses responses = usp_dense(codes, n_persons, ITEMS);
    const uint32_t *right = usp_skill_parameters_of(truth)->skills;
    uint32_t given[ITEMS], suggested[ITEMS];
    memcpy(given, right, sizeof given);
    for (size_t n = 0; n < n_errors;) {
      const size_t j = (size_t)(usp_uniform(&rng) * ITEMS);
      const uint32_t wrong = right[j] ^ 1U << (size_t)(usp_uniform(&rng) * 5);
      if (given[j] != right[j] || wrong == 0) continue;
      given[j] = wrong;
      n++;
    }
    usp_fit *fit = fit_test(&responses, given, diagnostic(NULL, ITEMS, 5, USP_GDINA));
    must(usp_lca_validate_q(fit, NULL, suggested, NULL, NULL, &last_error));
    for (size_t j = 0; j < ITEMS; j++) {
      n_mended += given[j] != right[j] && suggested[j] == right[j];
      n_spoilt += given[j] == right[j] && suggested[j] != right[j];
    }
    usp_fit_destroy(fit);
    usp_model_destroy(truth);
    free(codes);
  }
  printf("  %-6s %5zu persons, %zu wrong rows: %5.1f%% mended, %4.1f%% of the right ones changed\n",
         usp_lca_rule_info(rule)->title, n_persons, n_errors,
         100 * n_mended / (double)(SETS * (n_errors ? n_errors : 1)),
         100 * n_spoilt / (double)(SETS * (ITEMS - n_errors)));
}

static void test_rules(usp_lca_rule rule, size_t n_persons) {
  enum { ITEMS = 30, SETS = 100 };
  const skill_design d = {ITEMS, 5, rule, 1};
  double n_tested = 0, n_rejected[2] = {0}, n_chosen = 0, p[ITEMS * USP_N_RULES];
  usp_lca_rule chosen[ITEMS];
  usp_rng rng = usp_seed(1);
  for (size_t set = 0; set < SETS; set++) {
    usp_model *truth = made_up_test(d, &rng);
    int *codes = simulate_persons(truth, n_persons, &rng);
    const usp_responses responses = usp_dense(codes, n_persons, ITEMS);
    usp_fit *fit = fit_test(&responses, usp_skill_parameters_of(truth)->skills,
                            diagnostic(NULL, ITEMS, 5, USP_GDINA));
    const bool tested = usp_lca_test_rules(fit, NULL, NULL, NULL, p, chosen, NULL) == USP_OK;
    for (size_t j = ITEMS / 3; j < ITEMS && tested; j++, n_tested++) {
      n_rejected[0] += p[j * USP_N_RULES + rule] < 0.05;
      n_rejected[1] += p[j * USP_N_RULES + (rule == USP_DINA ? USP_ACDM : USP_DINA)] < 0.05;
      n_chosen += chosen[j] == rule;
    }
    usp_fit_destroy(fit);
    usp_model_destroy(truth);
    free(codes);
  }
  printf("  %-6s %5zu persons, %.0f items: rejected for %.1f%%, chosen for %.1f%%; the other "
         "rejected for %.1f%%\n",
         usp_lca_rule_info(rule)->title, n_persons, n_tested, 100 * n_rejected[0] / n_tested,
         100 * n_chosen / n_tested, 100 * n_rejected[1] / n_tested);
}

/* Two true classes, tested against three. */
static void bootstrap(void) {
  enum { SETS = 400, PERSONS = 300, ITEMS = 8 };
  static const unsigned char q[ITEMS] = {1, 1, 1, 1, 1, 1, 1, 1};
  double n_rejected[2] = {0}, p;
  usp_rng rng = usp_seed(1);
  for (size_t set = 0; set < SETS; set++) {
    usp_model *truth = made_up_skills(q, ITEMS, 1, &rng);
    int *codes = simulate_persons(truth, PERSONS, &rng);
    const usp_responses responses = usp_dense(codes, PERSONS, ITEMS);
    usp_lca_spec spec = usp_lca_defaults();
    usp_fit *fits[2];
    spec.n_starts = 5;
    for (size_t i = 0; i < 2; i++, spec.n_classes++)
      must(usp_lca_fit(&responses, &spec, NULL, fits + i, &last_error));
    must(usp_lca_bootstrap(fits[0], fits[1], 19, NULL, NULL, &p, &last_error));
    n_rejected[0] += p < 0.051;
    n_rejected[1] +=
        usp_chi_square_p(2 * (usp_fit_summary(fits[1])->loglik - usp_fit_summary(fits[0])->loglik),
                         ITEMS + 1) < 0.05;
    for (size_t i = 0; i < 2; i++) usp_fit_destroy(fits[i]);
    usp_model_destroy(truth);
    free(codes);
  }
  printf("  a true number of classes is rejected at 5%% in %.1f%% of %d sets; by chi-square in "
         "%.1f%%\n",
         100 * n_rejected[0] / SETS, SETS, 100 * n_rejected[1] / SETS);
}

/* The root mean square gap between estimates, in the second's standard errors. */
static double gap_of(const double *a, const double *b, const double *errors, size_t n) {
  double sum = 0, count = 0;
  for (size_t i = 0; i < n; i++) {
    if (errors[i] > 0) sum += pow((a[i] - b[i]) / errors[i], 2);
    count += errors[i] > 0;
  }
  return sqrt(sum / count);
}

static void many_skills(size_t n_skills, usp_lca_rule rule) {
  enum { PERSONS = 2000 };
  const skill_design d = {6 * n_skills, n_skills, rule == USP_DINA ? USP_DINA : USP_ACDM, 1.5};
  const size_t n_chances = 14 * d.n_items / 3;
  usp_rng rng = usp_seed(1);
  usp_model *truth = made_up_test(d, &rng);
  const usp_skill_parameters *p = usp_skill_parameters_of(truth);
  int *codes = simulate_persons(truth, PERSONS, &rng);
  const usp_responses responses = usp_dense(codes, PERSONS, d.n_items);
  usp_lca_spec spec = diagnostic(NULL, d.n_items, n_skills, rule);
  usp_fit *fits[2] = {NULL, NULL};
  spec.structure = USP_HIGHER_ORDER;
  for (size_t exact = 0; exact <= (n_skills <= USP_MAX_SKILLS); exact++) {
    const double began = seconds();
    spec.estep = exact ? USP_ESTEP_EXACT : USP_ESTEP_GIBBS;
    fits[exact] = fit_test(&responses, p->skills, spec);
    const usp_lca_result *r = usp_lca_result_of(fits[exact]);
    const usp_summary *s = usp_fit_summary(fits[exact]);
    printf("  %-6s %2zu skills, %-5s %6.1f s, %4zu iterations%s, log-likelihood %.1f (%.1f); from "
           "the truth %.2f SE in chances, %.2f in loadings\n",
           usp_lca_rule_info(rule)->title, n_skills, usp_estep_name(s->estep), seconds() - began,
           s->iterations, s->outcome == USP_CONVERGED ? "" : " (not converged)", s->loglik,
           s->loglik_error, gap_of(p->chances, r->steps->chances, r->steps_se->chances, n_chances),
           gap_of(p->loadings, r->steps->loadings, r->steps_se->loadings, n_skills));
    if (exact)
      printf("    the sampler is %.3f SE from it\n",
             gap_of(usp_lca_result_of(fits[0])->steps->chances, r->steps->chances,
                    r->steps_se->chances, n_chances));
    fflush(stdout);
  }
  for (size_t i = 0; i < 2; i++) usp_fit_destroy(fits[i]);
  usp_model_destroy(truth);
  free(codes);
}

static bool begins(const char *name, const char *wanted) {
  return strstr(name, wanted) && puts(name) >= 0;
}

int main(int argc, char **argv) {
  const char *wanted = argc > 1 ? argv[1] : "";
  if (begins("validation", wanted))
    for (size_t i = 0; i < 8; i++)
      mend_q(i & 4 ? USP_ACDM : USP_DINA, i & 2 ? 2000 : 500, i & 1 ? 6 : 0);
  if (begins("wald", wanted))
    for (size_t i = 0; i < 4; i++) test_rules(i & 2 ? USP_ACDM : USP_DINA, i & 1 ? 4000 : 1000);
  if (begins("bootstrap", wanted)) bootstrap();
  if (!begins("skills", wanted)) return 0;
  for (size_t n_skills = 10; n_skills <= 30; n_skills += 10) many_skills(n_skills, USP_DINA);
  many_skills(14, USP_DINA);
  many_skills(10, USP_GDINA);
  many_skills(30, USP_GDINA);
  return 0;
}
