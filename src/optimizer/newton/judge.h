/* What a run does once it has measured a point: converge, take a step, or draw more.

   The draws give the gradient g by Fisher's identity, its Monte Carlo covariance V, and the
   observed information K by Louis' (1982). certificate.h says whether the point is near the
   maximum; the run has then converged if the Monte Carlo error of the step y = K^-1 g is within the
   tolerance too, and otherwise needs draws in proportion to that error's square.

   Further off, the step's signal is its squared length over what noise alone would give, y'Ky /
   tr(K^-1 V) without damping. A clear signal is followed, and a weak one calls for more draws, as
   in Booth and Hobert's (1999) Monte Carlo EM. Where K is itself lost in noise, a clearly negative
   eigenvalue is a saddle to leave, and one that no affordable draws could resolve is a flat
   direction. */
#pragma once
#include "state.h"

/* A step is taken if its squared length is this multiple of what noise would give. While K is
   unresolved the noise may lie in a single direction, and the bar is higher. */
#define USP_SIGNAL 2.5
#define USP_SURE_SIGNAL 8.0
#define USP_LOUD_SIGNAL 200.0 /* fewer draws would do */

/* A flat direction's noise hides what is left in the others. Under this damping it shows. */
#define USP_CAUTIOUS_DAMPING 0.1

#define USP_MAX_UNSOUND 16
#define USP_MAX_SADDLES 8

/* Measures g's curvature on the measurement's axes, and builds the local model. */
USP_LOCAL void usp_build_model(usp_newton *w) {
  const usp_louis *l = &w->louis;
  usp_local *m = &w->local;
  usp_moreau *e = &w->subproblem.envelope;
  const size_t n = l->axes.n_parameters;
  usp_zero(m->metric, m->n * m->n);
  if (w->at->n_looks++ > 0 && !w->wide && usp_newton_problem(w)->prox) {
    usp_conditional_metric(m, &l->axes, e->metric);
    usp_moreau_at(e, &l->axes, l->beta, NULL, 1);
    usp_moreau_curvature(e, &l->axes, usp_push_length(m->at->resolution), 1, m->metric);
  }
  usp_local_build(m, l, w->gradient);
  if (w->wide) usp_copy(w->subproblem.precision, w->krylov.scale, n);
  else usp_axes_precisions(&m->axes, w->subproblem.precision);
  if (w->wide) m->at->resolution = usp_resolution(l->beta, w->krylov.scale, n);
  w->at->lag = usp_correlation_time(&l->draws);
}

/* The finding, should the run end for want of draws. It says about when there would be enough. */
USP_LOCAL usp_finding usp_noise_finding(const usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_certificate *c = &w->at->certificate;
  usp_finding finding = usp_finding_on_axes(w, USP_CAUSE_NOISE, w->spectrum.vectors);
  if (c->resolved)
    finding.iterations = usp_iteration_after(l, (double)l->draws.at->n_draws * c->shortfall);
  return finding;
}

/* Stays at the point. The next judgement comes at the draws wanted, or at four times as many. */
USP_LOCAL usp_headway usp_draw_more(usp_newton *w, double shortfall) {
  usp_louis *l = &w->louis;
  w->at->finding = usp_noise_finding(w);
  usp_louis_extend(l, (double)l->draws.at->n_draws * usp_least(shortfall, 4));
  w->at->stage = USP_NEWTON_MEASURE;
  return USP_WORK_GOES_ON;
}

/* Hands the subproblem's result on to be vetted. */
USP_LOCAL usp_headway usp_propose_step(usp_newton *w, bool closing) {
  w->at->closing = closing;
  w->at->finding = usp_is_close(&w->at->certificate) && usp_is_noisy(&w->louis)
                       ? usp_noise_finding(w)
                       : usp_finding_on_axes(w, USP_CAUSE_UNFINISHED, w->subproblem.y);
  w->at->stage = USP_NEWTON_HOLD;
  return USP_WORK_GOES_ON;
}

USP_LOCAL usp_headway usp_end_on_nan(usp_newton *w) {
  usp_copy(w->estimate, w->incumbent, w->louis.axes.n_parameters);
  w->at->certificate.error = -1;
  return usp_end_run(w, USP_DIVERGED, usp_finding_of(USP_CAUSE_NOT_FINITE, USP_ALL));
}

USP_LOCAL usp_headway usp_propose_stride(usp_newton *w, double damping) {
  if (!usp_stride_take(&w->stride, &w->local, &w->subproblem, w->louis.beta, damping))
    return usp_end_on_nan(w);
  return usp_propose_step(w, false);
}

/* Steps, and sets the draws for the next point by how clear the signal was at this one. */
USP_LOCAL usp_headway usp_step_on(usp_newton *w, double signal, double least_damping) {
  const double n_draws = (double)w->louis.draws.at->n_draws;
  if (signal > USP_LOUD_SIGNAL)
    w->at->draws = 1.02 * usp_least(w->at->draws, n_draws * sqrt(USP_LOUD_SIGNAL / signal) + 4);
  else w->at->draws = usp_most(1.3 * w->at->draws, n_draws);
  w->at->promise.noise_share = 1 / signal;
  return usp_propose_stride(w, usp_most(w->at->damping, least_damping));
}

USP_LOCAL double usp_signal_under(usp_newton *w, double damping) {
  if (!usp_stride_take(&w->stride, &w->local, &w->subproblem, w->louis.beta, damping)) return 1e300;
  return usp_stride_signal(&w->stride, &w->local, &w->subproblem, &w->spectrum);
}

/* The gradient is lost in the noise and K is not resolved: a saddle, a flat direction, or too few
   draws so far. */
USP_LOCAL usp_headway usp_judge_unresolved(usp_newton *w) {
  const usp_louis *l = &w->louis;
  usp_spectrum *k = &w->spectrum;
  usp_spectrum_of(k, w->local.information, w->subproblem.curvature);
  if (usp_mixing_shortfall(l) > 1) return usp_draw_more(w, 2);
  const double margin = USP_BELIEVED_DOUBTS * usp_doubt_along(&w->local, k->vectors);
  if (k->values[0] < -margin - 1 / USP_AXES_SLACK && w->at->n_saddles++ < USP_MAX_SADDLES) {
    usp_push_off_saddle(&w->stride, k->vectors, k->values[0]);
    return usp_propose_stride(w, w->at->damping);
  }
  const bool hopeless = usp_fewest_draws_needed(l, &w->local, k) > usp_draws_left(l);
  if (k->values[0] > margin || !hopeless) return usp_draw_more(w, 2);
  return usp_end_run(w, USP_HIT_LIMIT, usp_finding_on_axes(w, USP_CAUSE_FLAT, k->vectors));
}

/* A wide run steps after every look. The second look's slope along the step is free of the first's
   noise, so their ratio is the share of the step that is signal. Once noise matters, the draws grow
   towards those at which two looks' noise together is within the tolerance. */
USP_LOCAL usp_headway usp_step_wide(usp_newton *w) {
  const usp_krylov *k = &w->krylov;
  const usp_certificate *c = &w->at->certificate;
  double first = 0, second = 0;
  for (size_t i = 0; i < k->n; i++) {
    first += (w->gradient[i] + k->subgradient[i]) * k->step[i];
    second += (usp_draws_mean(&w->louis.draws, i) + k->subgradient[i]) * k->step[i];
  }
  const double noise = first < 0 ? usp_clamp(1 - second / first, 0, 1) : 1;
  w->at->promise.noise_share = noise;
  const bool noisy = noise > 0.25 && usp_is_noisy(&w->louis);
  if (noisy) w->at->draws *= c->resolved ? usp_clamp(2.3 * noise * c->shortfall, 1.1, 4) : 2;
  return usp_propose_stride(w, w->at->damping);
}

USP_LOCAL usp_certificate usp_newton_certify(usp_newton *w) {
  if (!w->wide) return usp_certify(&w->louis, &w->local, &w->subproblem, &w->spectrum);
  const usp_krylov_state *solve = w->krylov.at;
  usp_certificate c =
      usp_certify_wide(&w->louis, &w->local, &w->subproblem, &w->spectrum, w->gradient);
  c.near = c.near && solve->solved && !solve->rough && solve->damping == 0;
  return c;
}

USP_LOCAL usp_headway usp_judge(usp_newton *w) {
  const usp_louis *l = &w->louis;
  const usp_certificate c = w->at->certificate = usp_newton_certify(w);
  usp_copy(w->estimate, c.near || usp_is_close(&c) ? w->subproblem.envelope.x : l->beta,
           l->axes.n_parameters);
  if (c.near) {
    const bool early = l->caller.options->burn_in != USP_AUTO &&
                       l->caller.at->iteration < l->caller.options->burn_in;
    return c.shortfall <= 1 && !early ? usp_propose_step(w, true) : usp_draw_more(w, c.shortfall);
  }
  usp_stride_prepare(&w->stride, &w->local, &w->subproblem, &w->spectrum, l->at->all_pools,
                     c.resolved);
  if (w->wide) return usp_step_wide(w);
  const double signal = usp_signal_under(w, 0);
  if (signal > (c.resolved ? USP_SIGNAL : USP_SURE_SIGNAL)) return usp_step_on(w, signal, 0);
  if (c.resolved) return usp_draw_more(w, 2);
  const double cautious = usp_signal_under(w, USP_CAUTIOUS_DAMPING);
  if (cautious > USP_SURE_SIGNAL) return usp_step_on(w, cautious, USP_CAUTIOUS_DAMPING);
  return usp_judge_unresolved(w);
}
