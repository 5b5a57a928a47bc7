/* usp compare, and the table of a range of fits. */
#include "compare.h"
#include "../display/json.h"
#include "../display/tables.h"
#include "../inputs/note.h"
#include "../screening/answers.h"
#include "commands.h"
#include <math.h>
#include <string.h>

/* How a model stands to a larger one. On the edge, the ratio is not chi-square. */
typedef enum nesting { NOT_NESTED, ON_EDGE, NESTED } nesting;

/* A row's likelihood ratio, against an earlier row. */
typedef struct ratio {
  nesting nesting;
  size_t against;
} ratio;

typedef struct saved {
  contender fit;
  usp_model *model;
  const char *data;
  const char *model_name;
  const char *q;     /* a digit for each item and dimension; empty if all are free */
  const char *types; /* a digit for each item of a factor model */
  bool restricted;
  bool sampled;  /* with sampling weights */
  bool on_bound; /* its own maximum is */
} saved;

static uint64_t scramble(uint64_t x) {
  x = (x ^ x >> 32) * UINT64_C(0x9e3779b97f4a7c15);
  return (x ^ x >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
}

uint64_t digest_of(const reader *r) {
  const usp_responses *x = &r->responses;
  uint64_t *items = allocate(x->n_items, sizeof *items),
           *rows = allocate(x->n_persons, sizeof *rows), digest = 0;
  for (size_t j = 0; j < x->n_items; j++)
    for (const char *p = r->survey.items.at[j]; *p; p++)
      items[j] = scramble(items[j] + (unsigned char)*p);
  for (size_t i = 0; i < count_entries(x); i++)
    if (x->codes[i] != USP_MISSING)
      rows[entry_person(x, i)] += scramble(items[entry_item(x, i)] + (uint32_t)x->codes[i]);
  for (size_t j = 0; j < x->n_items && x->origins; j++)
    digest += scramble((uint64_t)llround(x->origins[j] * 1024)) * items[j];
  for (size_t p = 0; p < x->n_persons; p++)
    digest += scramble(rows[p]) * (uint64_t)fmin(fmax(1024 * person_weight(x, p), 0), 1e19);
  release(rows);
  return digest;
}

const char *note_of_fit(const analysis *a) {
  const usp_summary *s = a->summary;
  const size_t n_items = a->survey.items.n, n_entries = a->q ? n_items * a->shape->n_dimensions : 0;
  char *q = allocate(n_entries + 1, 1), *types = allocate(n_items + 1, 1);
  if (!s->has_loglik) return "";
  for (size_t i = 0; i < n_entries; i++) q[i] = a->q[i] ? '1' : '0';
  for (size_t j = 0; j < n_items && a->ifa; j++)
    types[j] = (char)('0' + a->ifa->estimate->types[j]);
  return format("fit=%.4f\t%.4f\t%zu\t%.10g\t%d\t%d\t%llx\t%s\nq=%s\ntypes=%s\n%s%s", s->loglik,
                s->loglik_error, s->n_free, s->n_persons, s->outcome == USP_CONVERGED,
                a->is_restricted || a->has_sampling_weights, (unsigned long long)a->digest,
                a->model_name, q, types, a->has_sampling_weights ? "weights=sampling\n" : "",
                s->se_status == USP_SE_BOUNDARY ? "maximum=boundary\n" : "");
}

contender contender_of(const usp_fit *fit, const char *name, bool with_overall) {
  const usp_summary *s = usp_fit_summary(fit);
  const usp_lca_result *classes = usp_lca_result_of(fit);
  contender c = {name,
                 s->outcome == USP_CONVERGED,
                 s->loglik,
                 s->loglik_error,
                 (double)s->n_free,
                 s->n_persons,
                 classes ? classes->entropy : -1,
                 usp_overall_fit_defaults(),
                 0};
  usp_error error;
  if (!s->has_loglik) fail(BAD_INPUT, "the fit of %s %s", name, outcome_name(s->outcome));
  if (s->n_starts > 2 && s->n_best == 1)
    warn("only one start of %s reached its value; try more --starts", name);
  if (with_overall && usp_test_overall_fit(fit, library_memory(), &c.overall, &error))
    warn("%s: %s", name, error.message);
  return c;
}

static double aic_of(const contender *c) { return 2 * c->n_free - 2 * c->loglik; }
static double bic_of(const contender *c) { return log(c->n_persons) * c->n_free - 2 * c->loglik; }

static size_t best_by(double (*criterion)(const contender *), const contender *all, size_t n) {
  size_t best = 0;
  for (size_t i = 1; i < n; i++)
    if (criterion(all + i) < criterion(all + best)) best = i;
  return best;
}

typedef struct ratio_test {
  double chi_square;
  double df;
  double p;
} ratio_test;

static ratio_test test_of(const contender *larger, const contender *smaller) {
  const double x = fmax(2 * (larger->loglik - smaller->loglik), 0),
               df = larger->n_free - smaller->n_free;
  return (ratio_test){x, df, usp_chi_square_p(x, (size_t)fmax(df, 0))};
}

static void print_comparison_json(const contender *all, const ratio *ratios, size_t n) {
  fputs("{\"fits\": [", stdout);
  for (size_t i = 0; i < n; i++) {
    const contender *c = all + i;
    printf("%s\n  {\"converged\": %s", i ? "," : "", c->converged ? "true" : "false");
    json_string(stdout, "name", c->name);
    json_number(stdout, "loglik", c->loglik);
    json_number(stdout, "loglik_error", c->loglik_error);
    json_number(stdout, "n_free", c->n_free);
    json_number(stdout, "aic", aic_of(c));
    json_number(stdout, "bic", bic_of(c));
    if (c->entropy >= 0) json_number(stdout, "entropy", c->entropy);
    if (c->overall.df) json_overall(stdout, &c->overall);
    if (ratios[i].nesting != NOT_NESTED) {
      const ratio_test t = test_of(c, all + ratios[i].against);
      json_string(stdout, "against", all[ratios[i].against].name);
      json_number(stdout, "chi_square", t.chi_square);
      json_number(stdout, "df", t.df);
      json_optional(stdout, "p", ratios[i].nesting == NESTED, t.p);
      if (c->bootstrap_p > 0) json_number(stdout, "bootstrap_p", c->bootstrap_p);
    }
    putchar('}');
  }
  fputs("\n ]", stdout);
  json_string(stdout, "best_aic", all[best_by(aic_of, all, n)].name);
  json_string(stdout, "best_bic", all[best_by(bic_of, all, n)].name);
  json_strings(stdout, "warnings", warnings());
  puts("}");
}

static void print_comparison_text(const contender *all, const ratio *ratios, size_t n) {
  const bool overall = all->overall.df > 0, classes = all->entropy >= 0;
  grid g = {.title = "Fits of the same data; * marks the least AIC and BIC",
            .cells = split(format("model,log-likelihood,parameters,AIC,BIC%s%s,against,ratio,df,p",
                                  classes ? ",entropy" : "", overall ? ",RMSEA,SRMSR" : ""),
                           ',')};
  bool edge = false;
  end_header(&g);
  for (size_t i = 0; i < n; i++) {
    const contender *c = all + i;
    const bool tested = ratios[i].nesting != NOT_NESTED;
    const ratio_test t = test_of(c, all + ratios[i].against);
    put(&g, c->name);
    put(&g, c->loglik_error > 0 ? format("%.2f (%.2f)", c->loglik, c->loglik_error)
                                : format("%.2f", c->loglik));
    put(&g, format("%.0f", c->n_free));
    put(&g, format("%s%.1f", i == best_by(aic_of, all, n) ? "*" : "", aic_of(c)));
    put(&g, format("%s%.1f", i == best_by(bic_of, all, n) ? "*" : "", bic_of(c)));
    if (classes) put(&g, estimate(c->entropy, 0));
    if (overall) put(&g, c->overall.df ? estimate(c->overall.rmsea, 0) : "");
    if (overall) put(&g, c->overall.df ? estimate(c->overall.srmsr, 0) : "");
    put(&g, tested ? all[ratios[i].against].name : "");
    put(&g, tested ? format("%.2f", t.chi_square) : "");
    put(&g, tested ? format("%.0f", t.df) : "");
    if (c->bootstrap_p > 0) put(&g, format("%.3f by bootstrap", c->bootstrap_p));
    else put(&g, ratios[i].nesting == NESTED ? estimate(t.p, 0) : tested ? "edge" : "");
    edge = edge || (ratios[i].nesting == ON_EDGE && c->bootstrap_p == 0);
  }
  print_grid(stdout, &g);
  if (edge)
    puts("\nedge: the smaller model is on the larger's edge, or a maximum is on a bound, and the "
         "ratio is not chi-square; go "
         "by BIC.");
}

static void print_comparison(const contender *all, const ratio *ratios, size_t n, bool json) {
  for (size_t i = 0; i < n; i++) {
    const contender *smaller = all + ratios[i].against;
    if (!all[i].converged) warn("the fit of %s did not converge", all[i].name);
    if (ratios[i].nesting != NOT_NESTED &&
        all[i].loglik < smaller->loglik - 0.1 - 4 * (all[i].loglik_error + smaller->loglik_error))
      warn("%s fits worse than %s, which it contains; try more --starts", all[i].name,
           smaller->name);
  }
  (json ? print_comparison_json : print_comparison_text)(all, ratios, n);
}

void print_range(const contender *all, size_t n, bool json) {
  ratio *ratios = allocate(n, sizeof *ratios);
  for (size_t i = 1; i < n; i++) ratios[i] = (ratio){ON_EDGE, i - 1};
  print_comparison(all, ratios, n, json);
}

static saved read_saved(const char *path) {
  usp_model *model = load_model(path);
  const char *note = usp_shape_of(model)->note;
  const list fits = values_in(note, "fit="), qs = values_in(note, "q="),
             types = values_in(note, "types=");
  const list cells = split(fits.n ? fits.at[0] : NULL, '\t');
  double x[6];
  bool sound = cells.n == 8 && qs.n && types.n;
  for (size_t i = 0; i < COUNT(x) && sound; i++)
    sound = parse_number(cells.at[i], x + i) && fabs(x[i]) < 1e18;
  if (!sound) fail(BAD_INPUT, "%s does not say how it fitted; fit it again with --save", path);
  return (saved){{path, x[4] != 0, x[0], x[1], x[2], x[3], -1, usp_overall_fit_defaults(), 0},
                 model,
                 cells.at[6],
                 cells.at[7],
                 qs.at[0],
                 types.at[0],
                 x[5] != 0,
                 values_in(note, "weights=").n > 0,
                 values_in(note, "maximum=").n > 0};
}

static nesting least(nesting a, nesting b) { return a < b ? a : b; }

/* With two categories. */
static bool is_logistic(int type) {
  return type >= USP_GRADED && type <= USP_RSM && type != USP_PROBIT;
}

static nesting nest_types(int smaller, int larger, bool binary) {
  static const int chains[][5] = {{USP_RSM, USP_PCM, USP_GPCM, USP_NOMINAL, -1},
                                  {USP_1PL, USP_GRADED, -1, -1, -1}};
  if (smaller == larger) return NESTED;
  if (binary) {
    if (smaller == USP_4PL || !is_logistic(smaller) || !is_logistic(larger)) return NOT_NESTED;
    if (larger == USP_3PL || larger == USP_4PL) return ON_EDGE;
    const bool tied = usp_item_type_info((size_t)larger)->shares_loading &&
                      !usp_item_type_info((size_t)smaller)->shares_loading;
    return smaller == USP_3PL || tied ? NOT_NESTED : NESTED;
  }
  for (size_t i = 0; i < COUNT(chains); i++)
    for (size_t a = 0; a < COUNT(*chains); a++)
      for (size_t b = a + 1; b < COUNT(*chains); b++)
        if (chains[i][a] == smaller && chains[i][b] == larger) return NESTED;
  return NOT_NESTED;
}

/* By their Q matrices and numbers of dimensions. */
static nesting nest_structures(const saved *a, const saved *b) {
  const usp_shape *s = usp_shape_of(a->model), *t = usp_shape_of(b->model);
  if (s->n_classes && (!*a->q || !*b->q))
    return !*b->q && s->n_classes < t->n_classes ? ON_EDGE : NOT_NESTED;
  if (s->n_dimensions != t->n_dimensions)
    return !s->n_classes && s->n_dimensions < t->n_dimensions && (s->n_dimensions == 1 || !*b->q)
               ? ON_EDGE
               : NOT_NESTED;
  if (!*b->q || s->n_dimensions == 1) return NESTED;
  if (strlen(a->q) != strlen(b->q)) return NOT_NESTED;
  for (size_t i = 0; a->q[i]; i++)
    if (a->q[i] > b->q[i]) return NOT_NESTED;
  return NESTED;
}

static bool have_same_names(list a, list b) { return strcmp(glue(a, '\n'), glue(b, '\n')) == 0; }

/* Only where the notes prove it. A factor's correlations must be free in the larger model. */
static nesting nest(const saved *a, const saved *b) {
  const usp_shape *s = usp_shape_of(a->model), *t = usp_shape_of(b->model);
  const usp_ifa_parameters *p = usp_ifa_parameters_of(a->model),
                           *r = usp_ifa_parameters_of(b->model);
  if (a->restricted || b->restricted || s->family == USP_SKILL_MODEL || s->family != t->family ||
      !have_same_names(item_names(s), item_names(t)) ||
      !have_same_names(values_in(s->note, "group="), values_in(t->note, "group=")) ||
      !have_same_names(values_in(s->note, "covariate="), values_in(t->note, "covariate=")))
    return NOT_NESTED;
  nesting result = nest_structures(a, b);
  if (!p || !r) return !*b->q || same_word(b->model_name, "gdina") ? result : NOT_NESTED;
  const size_t n = s->codebook->n_items;
  if (strlen(a->types) != n || strlen(b->types) != n || p->intercept_bias) return NOT_NESTED;
  for (size_t i = 0; *b->q && p->n_factors == r->n_factors && i < p->n_factors * p->n_factors; i++)
    if (r->correlation[i] == 0 && p->correlation[i] != 0) return NOT_NESTED;
  for (size_t j = 0; j < n; j++)
    result = least(result, nest_types(a->types[j] - '0', b->types[j] - '0',
                                      s->codebook->n_categories[j] <= 2));
  return result;
}

/* On the user's word that one contains the other. That does not take it off the other's edge: fewer
   factors or classes are, and so is an item without guessing or a ceiling. */
static nesting nest_as_told(const saved *a, const saved *b) {
  const usp_shape *s = usp_shape_of(a->model), *t = usp_shape_of(b->model);
  if (a->sampled || b->sampled)
    fail(BAD_USAGE,
         "%s was fitted with sampling weights, under which a likelihood ratio is not chi-square, "
         "so --nested gives no test",
         (a->sampled ? a : b)->fit.name);
  bool edge = s->n_dimensions < t->n_dimensions || s->n_classes < t->n_classes;
  for (size_t j = 0; a->types[j] && b->types[j]; j++)
    edge = edge || (a->types[j] != b->types[j] &&
                    (b->types[j] - '0' == USP_3PL || b->types[j] - '0' == USP_4PL));
  return edge ? ON_EDGE : NESTED;
}

exit_status run_compare(const args *a) {
  const size_t n = a->files.n;
  saved *models = allocate(n, sizeof *models);
  contender *all = allocate(n, sizeof *all);
  ratio *ratios = allocate(n, sizeof *ratios);
  for (size_t i = 0; i < n; i++) {
    const saved next = read_saved(a->files.at[i]);
    size_t at = i;
    if (i && (strcmp(next.data, models->data) != 0))
      fail(BAD_INPUT, "%s and %s were not fitted to the same answers", models->fit.name,
           next.fit.name);
    for (; at > 0 && models[at - 1].fit.n_free > next.fit.n_free; at--) models[at] = models[at - 1];
    models[at] = next;
  }
  for (size_t i = 0; i < n; i++) {
    all[i] = models[i].fit;
    for (size_t k = i; k-- > 0 && ratios[i].nesting == NOT_NESTED;)
      if (all[k].n_free < all[i].n_free)
        ratios[i] =
            (ratio){(a->values[FLAG_NESTED] ? nest_as_told : nest)(models + k, models + i), k};
    if (ratios[i].nesting == NESTED && (models[i].on_bound || models[ratios[i].against].on_bound))
      ratios[i].nesting = ON_EDGE;
    if (models[i].sampled)
      warn("%s has sampling weights, so it gets no test, and its AIC and BIC are only rough",
           all[i].name);
  }
  print_comparison(all, ratios, n, a->values[FLAG_JSON] != NULL);
  for (size_t i = 0; i < n; i++) usp_model_destroy(models[i].model);
  return DONE;
}
