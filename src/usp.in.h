/* usp.h: latent variable models in one C99 header, on libm alone.

   It implements the unified stochastic proximal algorithm of Zhang and Chen (arXiv 2008.07214): an
   optimizer for a model of your own, and plugins for item factor analysis and latent classes.

   This file is generated from src/ by `make`. Edit the sources there.

   SET-UP. In exactly one C or C++ file, define USP_IMPLEMENTATION before including this header.

     USP_IFA, USP_LCA   compile the plugins in; define them wherever you call them, and in that one
                        file before it first includes the header
     USP_DENSITY        likewise, for any model from its log density
     USP_SEM            likewise, for structural equation models; implies USP_IFA
     USP_PROFILES       likewise, for latent classes on continuous items and counts
     USP_UPKEEP         likewise, for recalibrating a bank and saving live state; implies USP_IFA
     USP_TEXT           likewise, for the front door: requests as text, results as JSON
     USP_STATIC         compile a copy that is private to this file; implies USP_IMPLEMENTATION
     USP_NO_FIT         only load, score, simulate and choose items, in far less compile time
     USP_NO_LIVE, USP_NO_STATISTICS, USP_NO_OWN_MODEL, USP_NO_GIBBS, USP_NO_WIDE
                        leave out beliefs and item choice; tests of fit; the optimizer's own calls;
                        the paper's sampler for factors; the AVX2 and AVX-512 kernels
     USP_NO_MALLOC      never call calloc or free; pass a usp_memory
     USP_NO_SIMD        plain C in place of the vector kernels
     USP_ASSERT(x)      checks the library's invariants; define it as assert, say. Off by default.

   No define changes a struct. There are no globals, and no calls to stdio, clocks or threads.

   IN ONE CALL.

     usp_responses responses = usp_dense(codes, n_persons, n_items);
     usp_fit *fit;
     usp_error error;
     if (usp_ifa_fit(&responses, NULL, NULL, &fit, &error)) puts(error.message);
     ... usp_fit_summary(fit)->outcome, usp_ifa_result_of(fit)->estimate->loadings ...
     usp_fit_destroy(fit);

   WITH SETTINGS. A usp_ifa_spec or usp_lca_spec says which model; a usp_options says how to run it:
   seed, accuracy, memory, threads. Take each from its defaults function and change what you need.

   TO FIND A CALL. The sections below come in the order: basics, the optimizer, data, models,
   beliefs, fits, statistics, factors, classes. Search for the name.

     fit factors, or classes and skills     usp_ifa_fit, usp_lca_fit
     fit a little in each frame             usp_data_step, usp_ifa_create, usp_fit_step
     add groups and covariates              usp_background, usp_model_given
     allow for clusters or replicates       usp_sampling
     find biased items; link two scales     usp_ifa_spec, usp_ifa_link
     score a person, or everyone            usp_score, usp_score_all, usp_weighted_score
     use published parameters               usp_ifa_model_create, usp_lca_model_create
     save a model, or a fit under way       usp_model_save, usp_model_load, usp_fit_checkpoint
     test a model's fit                     usp_test_overall_fit, usp_test_item_fit, usp_check_fit
     check skills' rules and Q              usp_lca_test_rules, usp_lca_validate_q
     choose the number of classes           usp_lca_bootstrap
     fit profiles; relate classes to more   usp_profiles_fit
     fit paths, growth or invariance        usp_sem_create
     allow for raters                       usp_facets_fit
     follow a player; pick their item       usp_belief_answer, usp_propose, usp_record
     update a bank; save an engine's state  usp_recalibrate, usp_state_save
     calibrate an item while it is used     usp_new_item_answer
     do all that the command does           usp_ask
     fit a model of your own                usp_joint, usp_likelihood, usp_problem

   A call returns a usp_status, which is USP_OK (0) unless it could not be carried out. Whether a
   fit converged is its usp_outcome. Handles are not locked: use each from one thread at a time,
   except models and data sets, which are only read. */

/* A part that is left out is still declared. gcc remarks on that at the end of your file, so this
   cannot be undone at the end of the header. */
#if defined(USP_STATIC) && defined(__GNUC__) && !defined(__clang__) && \
    (defined(USP_NO_FIT) || defined(USP_NO_LIVE) || defined(USP_NO_STATISTICS) || \
     defined(USP_NO_OWN_MODEL))
#pragma GCC diagnostic ignored "-Wunused-function"
#endif

#ifndef USP_H
#define USP_H
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#include "api/base.h"
#include "api/optimizer.h"

#include "api/sampling.h"

#include "api/likelihood.h"

#ifdef __cplusplus
}
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

#ifdef USP_TEXT
#if defined(USP_NO_FIT) || defined(USP_NO_LIVE) || defined(USP_NO_STATISTICS)
#error \
    "USP_TEXT offers everything, so it does not go with USP_NO_FIT, USP_NO_LIVE or USP_NO_STATISTICS"
#endif
#ifndef USP_SEM
#define USP_SEM
#endif
#ifndef USP_PROFILES
#define USP_PROFILES
#endif
#ifndef USP_UPKEEP
#define USP_UPKEEP
#endif
#endif

#if defined(USP_PROFILES) && defined(USP_NO_STATISTICS)
#error "USP_PROFILES does not go with USP_NO_STATISTICS"
#endif
#if defined(USP_PROFILES) && !defined(USP_LCA)
#define USP_LCA
#endif

#if defined(USP_UPKEEP) && (defined(USP_NO_FIT) || defined(USP_NO_LIVE))
#error "USP_UPKEEP does not go with USP_NO_FIT or USP_NO_LIVE"
#endif

#if (defined(USP_SEM) || defined(USP_UPKEEP)) && !defined(USP_IFA)
#define USP_IFA
#endif

#if (defined(USP_IFA) || defined(USP_LCA)) && !defined(USP_H_PLUGINS)
#define USP_H_PLUGINS
#include "api/data.h"
#include "api/model.h"

#include "api/belief.h"
#include "api/fit.h"
#include "api/review.h"
#endif

#if defined(USP_DENSITY) && !defined(USP_H_DENSITY)
#define USP_H_DENSITY
#include "api/density.h"
#endif

#if defined(USP_IFA) && !defined(USP_H_IFA)
#define USP_H_IFA
#include "api/ifa.h"
#endif

#if defined(USP_LCA) && !defined(USP_H_LCA)
#define USP_H_LCA
#include "api/lca.h"
#endif

#if defined(USP_SEM) && !defined(USP_H_SEM)
#define USP_H_SEM
#include "api/sem.h"
#endif

#if defined(USP_PROFILES) && !defined(USP_H_PROFILES)
#define USP_H_PROFILES
#include "api/profiles.h"
#endif

#if defined(USP_UPKEEP) && !defined(USP_H_UPKEEP)
#define USP_H_UPKEEP
#include "api/upkeep.h"
#endif

#if defined(USP_TEXT) && !defined(USP_H_TEXT)
#define USP_H_TEXT
#include "api/text.h"
#endif

#ifdef __cplusplus
}
#endif

/* ==== Implementation ========================================================================= */

#if (defined(USP_IMPLEMENTATION) || defined(USP_STATIC)) && !defined(USP_H_IMPLEMENTED)
#define USP_H_IMPLEMENTED
/* private */
#define USP_AMALGAMATED

/* These passes take a quarter of gcc's time here, and gain nothing: the hot loops are written out
   by hand. Before gcc 12 the pragma would also drop the command line's flags. */
#if defined(__GNUC__) && __GNUC__ >= 12 && !defined(__clang__) && !defined(__INTEL_COMPILER) && \
    defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define USP_FEWER_PASSES
#pragma GCC push_options
#pragma GCC optimize("no-tree-vrp", "no-thread-jumps", "no-tree-pre", "no-code-hoisting")
#pragma GCC optimize("no-gcse", "no-cse-follow-jumps", "no-rerun-cse-after-loop")
#pragma GCC optimize("no-tree-tail-merge", "no-crossjumping")
#ifdef __x86_64__
#pragma GCC optimize("no-schedule-insns2")
#endif
#endif

/* A piece stands where it is first included, so what the parts share comes before them. */
#include "base/linalg.h"
#include "base/memory.h"
#include "base/options.h"
#include "base/random.h"
#include "base/ranks.h"
#include "base/tails.h"

#if defined(USP_IFA) || defined(USP_LCA)
#include "fit/parameters.h"
#include "lanes/math_lanes.h"
#include "model/beliefs.h"
#include "model/format.h"
#include "model/person.h"
#ifdef USP_IFA
#include "ifa/model/weighted.h"
#endif
#ifdef USP_LCA
#include "lca/model/model.h"
#include "lca/skills/model.h"
#endif
#include "saving.h"

#ifndef USP_NO_LIVE
#include "live/session.h"

#endif
#endif

#ifndef USP_NO_FIT
#include "optimizer/finish/finish.h"
#include "optimizer/optimizer.h"
#include "optimizer/sampling/spread.h"

#include "optimizer/samplers.h"

#if !defined(USP_NO_OWN_MODEL) || defined(USP_DENSITY) || defined(USP_SEM) || defined(USP_PROFILES)
#include "optimizer/likelihood/maximizer.h"
#endif
#ifdef USP_DENSITY
#include "density/profile.h"
#endif
#ifndef USP_NO_OWN_MODEL
#include "optimizer/covariance.h"
#include "optimizer/derivatives.h"
#include "optimizer/minimize.h"
#endif
#if !defined(USP_NO_OWN_MODEL) || (defined(USP_IFA) && !defined(USP_NO_GIBBS))
#include "optimizer/prox.h"
#include "optimizer/rejection.h"
#endif

#if defined(USP_IFA) || defined(USP_LCA)
#include "fit/covariates.h"
#include "fit/edges.h"
#include "fit/estimates.h"
#include "fit/inference.h"
#include "fit/mixture_lanes.h"
#include "fit/plan.h"
#include "fit/resuming.h"
#include "fit/warnings.h"
#include "model/cohort.h"
#ifndef USP_NO_LIVE
#include "live/dynamics.h"
#ifdef USP_IFA
#include "ifa/live/learning.h"
#include "ifa/live/pool.h"
#endif
#endif
#ifdef USP_IFA
#include "ifa/ifa.h"
#include "ifa/model/weighted_cohort.h"
#endif
#ifdef USP_LCA
#include "lca/lca.h"
#endif

#ifndef USP_NO_STATISTICS
#include "model/checks.h"
#include "model/quality.h"
#include "model/reliability.h"
#ifdef USP_IFA
#include "ifa/model/linking.h"
#endif
#ifdef USP_LCA
#include "lca/model/accuracy.h"
#include "lca/study/bootstrap.h"
#include "lca/study/optimism.h"
#include "lca/study/validation.h"
#include "lca/study/wald.h"
#endif
#include "review/item_fit.h"
#include "review/overall.h"
#endif

#if defined(USP_SEM) || defined(USP_PROFILES)
#include "base/pool.h"
#endif
#ifdef USP_UPKEEP
#include "upkeep/loading.h"
#include "upkeep/recalibration.h"
#endif
#ifdef USP_PROFILES
#include "profiles/profiles.h"
#endif
#ifdef USP_SEM
#include "sem/facets/facets.h"
#include "sem/sem.h"
#endif
#endif
#endif

#ifdef USP_TEXT
#include "text/door.h"
#endif

#ifdef USP_FEWER_PASSES
#pragma GCC pop_options
#endif
/* undefine */
#endif
