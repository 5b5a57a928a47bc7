/* The list of flags, for people and for hosts. */
#pragma once
#include "../words/json.h"
#include "flags.h"

USP_COLD void usp_print_help(usp_call *call, int wanted) {
  usp_put(call->out, "usp fits latent variable models.\n\n");
  for (size_t i = 0; i < USP_COUNT(usp_command_table); i++)
    if (wanted & 1 << i)
      usp_print(call->out, "  usp %-23s %s\n",
                usp_compose(call, "%s %s", usp_command_table[i].name, usp_command_table[i].files),
                usp_command_table[i].help);
  usp_put(call->out,
          "\nDATA has a row for each person or each answer, as delimited text, fixed-width text or "
          "JSON\n"
          "lines; '-' is standard input. The first choice listed is the default.\n");
  const char *section = NULL;
  for (size_t f = 0; f < USP_N_FLAGS; f++) {
    if (usp_flag_table[f].section) section = usp_flag_table[f].section;
    if (!(usp_flag_table[f].commands & wanted)) continue;
    if (section) usp_print(call->out, "\n%s:\n", section);
    section = NULL;
    usp_print(call->out, "  --%-24s %s\n",
              usp_compose(call, "%s %s", usp_flag_table[f].name,
                          usp_flag_table[f].value ? usp_flag_table[f].value : ""),
              usp_flag_table[f].help);
  }
  usp_put(call->out,
          "\nExit status: 0 done, 1 bad input, 2 bad usage, 3 not converged (results are still "
          "printed).\n");
}

/* The same as JSON, from which a host can learn the options. */
USP_COLD void usp_print_flags(usp_call *call, int wanted) {
  usp_put(call->out, "{\"options\": [");
  for (size_t f = 0, n = 0; f < USP_N_FLAGS; f++) {
    usp_list takers = {NULL, 0};
    if (!(usp_flag_table[f].commands & wanted)) continue;
    for (size_t i = 0; i < USP_COUNT(usp_command_table); i++)
      if (usp_flag_table[f].commands & 1 << i) usp_append(call, &takers, usp_command_table[i].name);
    usp_print(call->out, "%s\n {\"name\": \"%s\"", n++ ? "," : "", usp_flag_table[f].name);
    usp_json_string(call->out, "value", usp_flag_table[f].value ? usp_flag_table[f].value : "");
    usp_json_string(call->out, "file",
                    usp_is_output((usp_flag)f)  ? "output"
                    : usp_is_input((usp_flag)f) ? "input"
                                                : "");
    usp_json_strings(call->out, "commands", takers);
    usp_json_string(call->out, "help", usp_flag_table[f].help);
    usp_put_byte(call->out, '}');
  }
  usp_put(call->out, "\n]}\n");
}

USP_LOCAL bool usp_asks_for_help(usp_list words) {
  for (size_t i = 0; i < words.n; i++)
    if (strcmp(words.at[i], "--help") == 0 || strcmp(words.at[i], "-h") == 0) return true;
  return strcmp(usp_at(words, 0), "help") == 0;
}
