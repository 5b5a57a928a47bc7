/* The plan of a fit: its integrator, its steps and its finish. This is the one place where they are
   chosen. docs/methods.md has the same rules as a table. */
#pragma once
#include "../api/fit.h"
#include "../base/options.h"

#define USP_MAX_GRID_FACTORS 3
#define USP_MAX_FINISHED_FACTORS 48 /* with more, importance sampling needs too many points */

typedef enum usp_route {
  USP_ROUTE_GRID,
  USP_ROUTE_ADAPTIVE,
  USP_ROUTE_TIERS,
  USP_ROUTE_SAMPLER,
  USP_ROUTE_GIBBS,
  USP_ROUTE_CLASS_SUM,
  USP_ROUTE_CLASS_DRAWS,
  USP_ROUTE_SKILL_CHAINS
} usp_route;

/* What a plugin knows of its problem. */
typedef struct usp_situation {
  usp_estep asked;
  size_t n_factors; /* 0 for classes */
  bool has_skills;
  bool too_many_profiles; /* to list, but they have a structure */
  bool two_tier;          /* with few enough parameters, one population and no path of penalties */
  bool all_continuous;    /* and the factors few enough for a rule that is then exact */
  bool any_continuous;
  bool long_test;  /* each posterior is a spike */
  bool suits_grid; /* one that is fine enough is affordable */
  bool suits_gibbs;
  bool grouped;       /* only the finish can fit the groups and covariates */
  bool has_linear;    /* constraints, which likewise only it keeps */
  bool may_stall;     /* even with one factor */
  bool has_blocks;    /* the information is too large to keep whole */
  bool has_links;     /* some item's rule orders its levels, or makes them add up */
  bool skips_classes; /* a pass leaves out the empty ones */
} usp_situation;

typedef struct usp_decision {
  usp_route route;
  usp_estep estep;
  bool has_finish;
  usp_plan plan;
} usp_decision;

typedef struct usp_way {
  usp_route route;
  const char *reason;
} usp_way;

USP_LOCAL usp_way usp_way_of(usp_route route, const char *reason) {
  const usp_way way = {route, reason};
  return way;
}

/* Whether a run may hand over to Newton steps, which then have the last word. */
USP_LOCAL bool usp_may_hand_over(const usp_options *o) {
  return o->newton && o->stop == USP_STOP_ERROR;
}

USP_COLD usp_way usp_way_for_classes(const usp_situation *s, const usp_options *o) {
  if (s->asked == USP_ESTEP_GIBBS && s->has_skills)
    return usp_way_of(USP_ROUTE_SKILL_CHAINS, "it was asked for");
  if (s->asked != USP_ESTEP_AUTO)
    return usp_way_of(s->asked == USP_ESTEP_SAMPLE ? USP_ROUTE_CLASS_DRAWS : USP_ROUTE_CLASS_SUM,
                      "it was asked for");
  if (s->too_many_profiles)
    return usp_way_of(USP_ROUTE_SKILL_CHAINS, "the profiles are too many to list");
  if (usp_names_a_method(o)) return usp_way_of(USP_ROUTE_CLASS_DRAWS, "the paper's methods sample");
  return usp_way_of(USP_ROUTE_CLASS_SUM, "an exact pass costs what a sampled one does");
}

/* The exact way that suits best; or the sampler, if none does and none was asked for. */
USP_COLD usp_way usp_exact_way(const usp_situation *s, const usp_options *o) {
  const bool must = s->asked == USP_ESTEP_EXACT,
             few = s->n_factors <= (must ? USP_MAX_GRID_FACTORS : 2);
  if (s->all_continuous) return usp_way_of(USP_ROUTE_ADAPTIVE, "every posterior is normal");
  if (s->two_tier && usp_may_hand_over(o))
    return usp_way_of(USP_ROUTE_TIERS, "each item has at most one specific factor");
  if (few && s->any_continuous)
    return usp_way_of(USP_ROUTE_ADAPTIVE, "no table can list continuous answers");
  if (few && s->long_test)
    return usp_way_of(USP_ROUTE_ADAPTIVE, "the test is so long that each posterior is a spike");
  if (must) return usp_way_of(USP_ROUTE_GRID, "an exact expectation was asked for");
  if (few && s->suits_grid) return usp_way_of(USP_ROUTE_GRID, "there are at most two factors");
  if (s->suits_grid && !s->any_continuous && usp_may_hand_over(o))
    return usp_way_of(USP_ROUTE_GRID, "many persons share each pattern");
  return usp_way_of(USP_ROUTE_SAMPLER, "a grid would need too many nodes");
}

USP_COLD usp_way usp_way_for_factors(const usp_situation *s, const usp_options *o) {
  if (s->asked == USP_ESTEP_GIBBS || s->asked == USP_ESTEP_SAMPLE)
    return usp_way_of(s->asked == USP_ESTEP_GIBBS ? USP_ROUTE_GIBBS : USP_ROUTE_SAMPLER,
                      "it was asked for");
  if (s->asked == USP_ESTEP_EXACT || !usp_names_a_method(o)) return usp_exact_way(s, o);
  return s->suits_gibbs
             ? usp_way_of(USP_ROUTE_GIBBS, "one of the paper's methods was named")
             : usp_way_of(USP_ROUTE_SAMPLER, "the paper's sampler cannot take this model");
}

/* Why there is no finish, or NULL. */
USP_COLD const char *usp_why_no_finish(const usp_situation *s, const usp_options *o,
                                       usp_route route) {
  const bool exact = route == USP_ROUTE_GRID || route == USP_ROUTE_ADAPTIVE;

  if (!o->newton)
    return usp_names_a_method(o) ? "the paper's methods have none" : "options.newton is false";
  if (route == USP_ROUTE_GIBBS) return "the paper's sampler has none";
  if (route == USP_ROUTE_CLASS_DRAWS || route == USP_ROUTE_SKILL_CHAINS)
    return "sampled classes have none";
  if (s->has_links) return "only the run's projection keeps an order or an additive rule";
  if (s->skips_classes) return "only the run looks again at the many empty classes";
  if (s->grouped) return NULL;
  if (s->has_blocks) return "the information is too large to keep whole";
  if (exact && s->n_factors == 1 && !s->may_stall && !s->has_linear)
    return "with one factor the run does not stall";
  return route == USP_ROUTE_SAMPLER && s->n_factors > USP_MAX_FINISHED_FACTORS
             ? "there are too many factors"
             : NULL;
}

USP_COLD usp_decision usp_choose_plan(const usp_situation *s, const usp_options *o) {
  static const struct {
    const char *name;
    usp_estep estep;
  } integrators[] = {{"grid", USP_ESTEP_EXACT},   {"adaptive", USP_ESTEP_EXACT},
                     {"tiers", USP_ESTEP_EXACT},  {"sampler", USP_ESTEP_SAMPLE},
                     {"gibbs", USP_ESTEP_GIBBS},  {"sum", USP_ESTEP_EXACT},
                     {"draws", USP_ESTEP_SAMPLE}, {"skill_chains", USP_ESTEP_GIBBS}};
  const usp_way way = (s->n_factors ? usp_way_for_factors : usp_way_for_classes)(s, o);
  const char *why_not = usp_why_no_finish(s, o, way.route);
  const usp_estep estep = integrators[way.route].estep;
  const char *steps = estep == USP_ESTEP_EXACT && way.route != USP_ROUTE_TIERS
                          ? (o->accelerate ? "accelerated_em" : "em")
                      : o->inner_steps > 1 ? "stochastic_em"
                                           : "stochastic_proximal";
  const char *why = s->grouped                     ? "only they fit groups and covariates"
                    : s->has_linear                ? "only they keep linear constraints"
                    : way.route == USP_ROUTE_TIERS ? "only they are exact for tiers"
                                                   : "the run may stall short of the maximum";
  const usp_decision d = {way.route,
                          estep,
                          !why_not,
                          {integrators[way.route].name, way.reason, steps,
                           why_not ? "none" : "newton", why_not ? why_not : why, false, false}};
  return d;
}
