#include "analysis.h"
#include <math.h>
#include <string.h>

const char *outcome_name(usp_outcome outcome) {
  static const char *const names[] = {"running", "converged", "hit the iteration limit",
                                      "cancelled", "diverged"};
  return names[outcome];
}

bool has_errors(const analysis *a) {
  const usp_se_status status = a->summary->se_status;
  return status == USP_SE_OK || status == USP_SE_BOUNDARY || status == USP_SE_BY_BLOCK ||
         status == USP_SE_NOISY;
}

/* The distinct sets of codes, with how many items have each where there are several. */
static const char *describe_codes(const usp_codebook *book, const coding *coded) {
  enum { most = 4 };
  size_t example[most], count[most] = {0}, n = 0, others = 0;
  for (size_t j = 0; j < book->n_items; j++) {
    size_t i = 0;
    const size_t size = book->n_categories[j] * sizeof(int);
    while (i < n && (book->n_categories[example[i]] != book->n_categories[j] ||
                     is_continuous(book, example[i]) != is_continuous(book, j) ||
                     memcmp(book->codes + example[i] * book->max_categories,
                            book->codes + j * book->max_categories, size) != 0))
      i++;
    if (i == n && n < most) example[n++] = j;
    *(i < most ? count + i : &others) += 1;
  }
  const char *all = "";
  for (size_t i = 0; i < n; i++) {
    const char *codes = book->n_categories[example[i]] ? "" : " none";
    for (size_t c = 0; c < book->n_categories[example[i]]; c++)
      codes = format("%s %s", codes,
                     answer_text(coded, book->codes[example[i] * book->max_categories + c]));
    if (is_continuous(book, example[i])) codes = " continuous";
    all = format("%s%s%s%s", all, i ? "; " : "", codes + 1,
                 n > 1 ? format(" (%zu item%s)", count[i], count[i] == 1 ? "" : "s") : "");
  }
  return others ? format("%s; others (%zu)", all, others) : all;
}

double count_missing(const survey *v) {
  return fmax((double)v->n_persons * (double)v->items.n - (double)v->n_answers, 0);
}

double count_persons(const analysis *a, size_t group) {
  return a->survey.group_sizes ? (double)a->survey.group_sizes[group]
                               : a->shape->background->shares[group] * a->summary->n_persons;
}

static const char *describe_errors(const analysis *a) {
  const usp_se_status status = a->summary->se_status;
  if (!a->has_sampling_weights || !has_errors(a)) return usp_se_status_text(status);
  return format("sandwich, for the sampling weights%s%s", status == USP_SE_OK ? "" : "; ",
                status == USP_SE_OK ? "" : usp_se_status_text(status));
}

static const char *describe_plan(const usp_plan *p) {
  const bool none = strcmp(p->finish, "none") == 0;
  char *text = format("%s, as %s; %s steps; %s%s", p->integrator, p->reason, p->steps,
                      none          ? "no finish, as "
                      : p->finished ? "Newton steps, as "
                                    : "no Newton steps were needed",
                      none || p->finished ? p->finish_reason : "");
  for (char *at = text; (at = strchr(at, '_')) != NULL;) *at = ' ';
  return text;
}

static void add(list *labels, list *values, const char *label, const char *value) {
  append(labels, label);
  append(values, value);
}

void describe(const analysis *a, list *labels, list *values) {
  const survey *v = &a->survey;
  const usp_summary *s = a->summary;
  const bool exact = s->estep == USP_ESTEP_EXACT;
  add(labels, values, "Data",
      format("%s: %zu persons, %zu items, %zu answers, %.0f missing", v->path, v->n_persons,
             v->items.n, v->n_answers, count_missing(v)));
  add(labels, values, "Codes", describe_codes(v->codebook, &v->coding));
  if (v->ids && *v->id_name) add(labels, values, "Id", v->id_name);
  if (v->also_used.n) add(labels, values, "Also used", join(v->also_used, 12));
  if (v->left_out.n) add(labels, values, "Left out", join(v->left_out, 12));
  add(labels, values, "Model", a->formula);
  const char *how = exact ? "exact expectation"
                    : s->error < 0
                        ? "sampled"
                        : format("sampled, Monte Carlo error %.3f standard errors", s->error);
  add(labels, values, "Fit",
      format("%s after %zu iterations; %s", outcome_name(s->outcome), s->iterations, how));
  add(labels, values, "Plan", describe_plan(a->plan));
  if (s->n_starts > 1)
    add(labels, values, "Starts",
        format("%zu of %zu reached the best value", s->n_best, s->n_starts));
  if (a->ifa && a->ifa->l1 > 0)
    add(labels, values, "Penalty",
        format("lambda %.4g on a person's mean loss%s", a->ifa->l1,
               a->ifa->n_path ? ", chosen by BIC; its zeros are refitted without it" : ""));
  if (s->has_loglik) {
    add(labels, values, "Log-likelihood",
        format("%.3f%s", s->loglik,
               s->loglik_error > 0 ? format(" (Monte Carlo error %.2f)", s->loglik_error) : ""));
    add(labels, values, "Criteria",
        format("AIC %.1f, BIC %.1f, %zu free parameters%s", s->aic, s->bic, s->n_free,
               a->has_sampling_weights ? "; only rough, under sampling weights" : ""));
  }
  if (a->lca && s->has_loglik)
    add(labels, values, "Entropy",
        format("%.3f (1 is a sure verdict on everyone)", a->lca->entropy));
  add(labels, values, "Standard errors",
      format("%s%s", describe_errors(a),
             a->ifa && (a->ifa->n_path || a->bias_was_found) && has_errors(a)
                 ? ", taking the chosen zeros as known"
                 : ""));
}

const char *class_name(const usp_shape *shape, size_t index) {
  if (shape->n_dimensions == 0) return format("class %zu", index);
  char *digits = allocate(shape->n_dimensions + 1, 1);
  for (size_t k = 0; k < shape->n_dimensions; k++) digits[k] = index >> k & 1 ? '1' : '0';
  return digits;
}

size_t list_steps(const analysis *a, const step **steps) {
  const usp_codebook *book = a->shape->codebook;
  const usp_skill_parameters *p = a->lca->steps;
  const size_t n_skills = a->shape->n_dimensions;
  step *all = allocate(book->n_items, book->max_categories * sizeof *all), *s = all;
  for (size_t j = 0, at = 0; j < book->n_items; j++)
    for (size_t number = 0; number + 1 < book->n_categories[j]; number++, at += s++->n_chances) {
      *s = (step){(size_t)(s - all),
                  j,
                  number,
                  p ? p->skills[s - all] : 0,
                  1,
                  p ? p->chances + at : NULL,
                  p ? a->lca->steps_se->chances + at : NULL};
      for (size_t k = 0; k < n_skills; k++) {
        if (!p && a->q[j * n_skills + k]) s->skills |= (uint32_t)1 << k;
        s->n_chances <<= s->skills >> k & 1;
      }
    }
  if (steps) *steps = all;
  return (size_t)(s - all);
}

double end_error(const analysis *a, const step *s, bool all) {
  const size_t n = a->shape->n_classes;
  if (s->errors) return s->errors[all ? s->n_chances - 1 : 0];
  return a->lca->se
      ->probabilities[(s->item * n + (all ? n - 1 : 0)) * a->shape->codebook->max_categories];
}

const double *group_prevalence(const analysis *a, size_t group) {
  const size_t n = a->shape->n_classes;
  double *prevalence = allocate(a->shape->n_dimensions, sizeof *prevalence);
  for (size_t k = 0; k < a->shape->n_dimensions; k++)
    for (size_t c = 0; c < n; c++)
      if (c >> k & 1) prevalence[k] += a->lca->estimate->group_proportions[group * n + c];
  return prevalence;
}

list skill_names(const analysis *a, uint32_t skills) {
  list names = {NULL, 0};
  for (size_t k = 0; k < a->shape->n_dimensions; k++)
    if (skills >> k & 1) append(&names, a->shape->dimension_names[k]);
  return names;
}

list feature_names(const analysis *a) {
  list names = skill_names(a, UINT32_MAX);
  for (size_t c = 0; c < a->shape->n_classes && a->shape->n_dimensions == 0; c++)
    append(&names, class_name(a->shape, c));
  return names;
}

size_t largest_classes(const analysis *a, size_t *classes, size_t most) {
  const double *proportions = a->lca->shares;
  size_t n = 0;
  for (size_t c = 0; c < a->shape->n_classes; c++) {
    size_t i = n < most ? n++ : n;
    for (; i > 0 && proportions[classes[i - 1]] < proportions[c]; i--)
      if (i < most) classes[i] = classes[i - 1];
    if (i < most) classes[i] = c;
  }
  return n;
}

size_t closest_pairs(const analysis *a, item_pair *pairs, size_t most) {
  const size_t n_items = a->checks.residuals ? a->survey.items.n : 0;
  size_t n = 0;
  for (size_t j = 0; j < n_items; j++)
    for (size_t k = j + 1; k < n_items; k++) {
      const item_pair pair = {j, k, a->checks.residuals[j * n_items + k]};
      size_t i = n < most ? n++ : n;
      for (; i > 0 && fabs(pairs[i - 1].correlation) < fabs(pair.correlation); i--)
        if (i < most) pairs[i] = pairs[i - 1];
      if (i < most) pairs[i] = pair;
    }
  return n;
}

bool has_difficulties(const analysis *a, size_t item) {
  const usp_item_type_facts *type = usp_item_type_info(a->ifa->estimate->types[item]);
  return a->ifa->difficulties && !type->has_slopes && !type->continuous;
}

bool shows_groups(const analysis *a) {
  const usp_background *b = a->shape->background;
  return b && (b->n_groups > 1 || a->is_anchored);
}

bool is_biased(const analysis *a, size_t group, size_t item) {
  const double *shifts = a->ifa ? a->ifa->estimate->intercept_bias : NULL;
  return shifts && shifts[group * a->survey.items.n + item] != 0;
}

double p_value(double estimate, double error) { return erfc(fabs(estimate / error) / sqrt(2.0)); }
