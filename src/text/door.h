/* The front door: from a request to its command, and from the call to a reply. */
#pragma once
#include "../base/options.h"
#include "commands/adapt.h"
#include "commands/facets.h"
#include "commands/fit.h"
#include "commands/link.h"
#include "commands/profiles.h"
#include "commands/recalibrate.h"
#include "commands/sem.h"
#include "commands/simulate.h"
#include "request/usage.h"

USP_API void usp_request_init(usp_request *s, size_t size) {
  const usp_request ours = USP_EMPTY(usp_request);
  usp_initialise(s, size, &ours, sizeof ours);
}

/* As a shell would, with nothing special but spaces and quotes. */
USP_COLD usp_status usp_cut_words(usp_call *call, const char *text, usp_list *words) {
  char *out = usp_copy_text(call, text);
  if (!out) return call->status;
  while (*(text += strspn(text, " \t\r\n"))) {
    usp_append(call, words, out);
    char quote = 0;
    for (; *text && (quote || !strchr(" \t\r\n", *text)); text++)
      if (quote ? *text == quote : *text == '"' || *text == '\'') quote = (char)(quote ? 0 : *text);
      else *out++ = *text;
    *out++ = 0;
    if (quote) return USP_MISUSE(call, "a quote in the request opens and never closes");
  }
  return call->status;
}

USP_COLD usp_status usp_gather_words(usp_call *call, usp_list *words) {
  const usp_request *r = call->request;
  if (r->text) USP_TRY(usp_cut_words(call, r->text, words));
  for (size_t i = 0; i < r->n_words; i++) {
    if (!r->words || !r->words[i]) return USP_MISUSE(call, "request.words[%zu] is NULL", i);
    usp_append(call, words, r->words[i]);
  }
  for (size_t i = 0; i < r->n_inputs; i++)
    if (!r->inputs || !r->inputs[i].name)
      return USP_MISUSE(call, "request.inputs[%zu] has no name", i);
  return call->status;
}

USP_LOCAL void usp_announce(usp_call *call, const char *name, bool is_output) {
  const usp_request *r = call->request;
  if (name && r->announce && !call->status)
    usp_heed(call, r->announce(r->context, name, is_output));
}

/* Before the fit, so that no work is lost. */
USP_COLD usp_status usp_announce_names(usp_call *call, const usp_args *a) {
  for (size_t i = 0; i < a->files.n; i++) usp_announce(call, a->files.at[i], false);
  for (int f = 0; f < USP_N_FLAGS; f++)
    if (usp_is_input((usp_flag)f) && f != USP_FLAG_RESUME) usp_announce(call, a->values[f], false);
  for (int f = 0; f < USP_N_FLAGS; f++) {
    if (!a->values[f] || !(usp_is_output((usp_flag)f) || f == USP_FLAG_RESUME)) continue;
    usp_announce(call, a->values[f], f != USP_FLAG_RESUME);
    for (int other = 0; other < f && !call->request->write && f != USP_FLAG_RESUME; other++)
      if (usp_is_output((usp_flag)other) && a->values[other] &&
          strcmp(a->values[f], a->values[other]) == 0)
        return USP_MISUSE(call, "two outputs would be written to %s", a->values[f]);
  }
  return call->status;
}

USP_COLD usp_status usp_run_score(usp_call *call, const usp_args *a) {
  if (a->files.n == 1) return usp_score_sum_table(call, a);
  const usp_source saved = usp_read_input(call, a->files.at[0]);
  USP_TRY(call->status);
  if (usp_is_saved_structure(&saved) && a->values[USP_FLAG_SCORE_SCALE])
    return USP_MISUSE(call, "--score-scale is for the models of usp ifa");
  if (usp_has_mark(&saved, USP_PROFILES_MARK)) return usp_score_with_profiles(call, a, &saved);
  if (usp_is_saved_structure(&saved)) return usp_score_with_structure(call, a, &saved);
  usp_model *model = usp_model_in(call, saved);
  USP_TRY(call->status);
  return (usp_has_facets(call, model) ? usp_score_with_facets : usp_score_with_model)(call, a,
                                                                                      model);
}

USP_COLD usp_status usp_carry_out(usp_call *call) {
  usp_list words = {NULL, 0};
  USP_TRY(usp_gather_words(call, &words));
  const usp_args a = usp_parse_args(call, words);
  if (call->status || a.command == USP_NO_COMMAND) return call->status;
  USP_TRY(usp_check_usage(call, &a));
  USP_TRY(usp_announce_names(call, &a));
  if (usp_asks_for_profiles(&a)) return usp_run_profiles_command(call, &a);
  switch (a.command) {
  case USP_DO_SCORE: return usp_run_score(call, &a);
  case USP_DO_SIMULATE:
    return (usp_asks_for_a_trial(&a) ? usp_run_adapt : usp_run_simulate)(call, &a);
  case USP_DO_ADAPT: return usp_run_adapt(call, &a);
  case USP_DO_RECALIBRATE: return usp_run_recalibrate(call, &a);
  case USP_DO_COMPARE: return usp_run_compare(call, &a);
  case USP_DO_LINK: return usp_run_link(call, &a);
  case USP_DO_SEM: return usp_run_sem(call, &a);
  default: return (usp_has_flag(&a, USP_FLAG_FACETS) ? usp_run_facets : usp_run_fit)(call, &a);
  }
}

typedef struct usp_kept_reply {
  usp_reply reply;
  usp_allocation allocation;
} usp_kept_reply;

/* With a zero after them. */
USP_LOCAL const char *usp_keep_bytes(usp_arena *arena, const void *bytes, size_t n) {
  char *copy = USP_RESERVE(arena, char, n + 1);
  if (copy && n) memcpy(copy, bytes, n);
  if (copy) copy[n] = 0;
  return copy;
}

USP_LOCAL const char *usp_keep_text(usp_arena *arena, const char *text) {
  return usp_keep_bytes(arena, text, strlen(text));
}

USP_COLD usp_kept_reply *usp_reply_layout(const usp_call *call, usp_arena *arena) {
  usp_kept_reply *kept = USP_RESERVE(arena, usp_kept_reply, 1);
  const size_t n_outputs = call->status ? 0 : call->n_outputs,
               size = call->status ? 0 : call->out->n;
  usp_output *outputs = USP_RESERVE(arena, usp_output, n_outputs);
  const char **warnings = USP_RESERVE(arena, const char *, call->warnings.n);
  const usp_reply reply = {
      usp_keep_text(arena, call->outcome == USP_CANCELLED ? "" : call->message),
      call->outcome,
      usp_keep_bytes(arena, size ? call->out->bytes : "", size),
      size,
      outputs,
      n_outputs,
      warnings,
      call->warnings.n};
  for (size_t i = 0; i < n_outputs; i++) {
    const usp_output *o = call->outputs + i;
    const usp_output copy = {usp_keep_text(arena, o->name),
                             usp_keep_bytes(arena, o->bytes, o->size), o->size};
    if (outputs) outputs[i] = copy;
  }
  for (size_t i = 0; i < call->warnings.n; i++) {
    const char *copy = usp_keep_text(arena, call->warnings.at[i]);
    if (warnings) warnings[i] = copy;
  }
  if (kept) kept->reply = reply;
  return kept;
}

USP_COLD usp_status usp_make_reply(const usp_call *call, usp_reply **reply, usp_error *error) {
  usp_arena arena = usp_arena_on(NULL);
  usp_allocation allocation;
  usp_reply_layout(call, &arena);
  USP_TRY(usp_allocate(&arena, call->host.memory, &allocation, error));
  usp_kept_reply *kept = usp_reply_layout(call, &arena);
  kept->allocation = allocation;
  *reply = &kept->reply;
  return USP_OK;
}

/* The parts of its loops take at least `least_part` nanoseconds. */
USP_COLD usp_status usp_answer_request(const usp_request *given, const usp_options *options,
                                       size_t least_part, usp_reply **reply, usp_error *error) {
  usp_request request = USP_EMPTY(usp_request);
  usp_call call = USP_EMPTY(usp_call);
  usp_sink printed = {&call, NULL, NULL, 0, 0}, file = printed;
  usp_heap heap;
  USP_REQUIRE(reply, error, USP_ERROR_ARGUMENT, "reply is NULL");
  *reply = NULL;
  USP_TRY(usp_adopt(&request, sizeof request, given, "request", error));
  USP_TRY(usp_adopt_options(&call.host, options, error));
  USP_REQUIRE(call.host.n_ranks == 1, error, USP_ERROR_ARGUMENT, "the front door takes no ranks");
  usp_open_heap(&call, &heap, call.host.memory);
  call.request = &request;
  call.least_part = least_part;
  call.outcome = USP_CONVERGED;
  call.out = &printed;
  call.file = &file;
  if (usp_carry_out(&call) == USP_OK && printed.n) usp_end_output(&call, &printed);
  const usp_status status = usp_make_reply(&call, reply, error);
  usp_close_heap(&call);
  return call.status && call.outcome != USP_CANCELLED
             ? USP_FAIL(error, call.status, "%s", call.message)
             : status;
}

USP_API usp_status usp_ask(const usp_request *request, const usp_options *options,
                           usp_reply **reply, usp_error *error) {
  return usp_answer_request(request, options, USP_LEAST_PART, reply, error);
}

USP_API void usp_reply_destroy(usp_reply *reply) {
  if (reply) usp_release(((usp_kept_reply *)reply)->allocation);
}
