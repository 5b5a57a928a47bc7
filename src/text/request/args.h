/* A request, word by word. */
#pragma once
#include "help.h"

typedef struct usp_args {
  usp_command command;
  usp_list files;
  const char *values[USP_N_FLAGS]; /* NULL if not given; "" for a flag that takes no value */
} usp_args;

/* Reads the flag at words[0], and returns how many words it took. */
USP_COLD size_t usp_parse_flag(usp_call *call, usp_args *a, const char *const *words, size_t n) {
  const char *name = words[0] + 2, *equals = strchr(name, '=');
  const size_t length = equals ? (size_t)(equals - name) : strlen(name);
  size_t f = 0;
  while (f < USP_N_FLAGS && (strlen(usp_flag_table[f].name) != length ||
                             strncmp(usp_flag_table[f].name, name, length) != 0))
    f++;
  if (f == USP_N_FLAGS || words[0][1] != '-')
    return USP_MISUSE(call, "there is no option %s", words[0]), 0;
  if (!(usp_flag_table[f].commands & (int)a->command))
    return USP_MISUSE(call, "--%s does not apply to this command", usp_flag_table[f].name), 0;
  if (!usp_flag_table[f].value && equals)
    return USP_MISUSE(call, "--%s takes no value", usp_flag_table[f].name), 0;
  const char *value = !usp_flag_table[f].value ? "" : equals ? equals + 1 : n > 1 ? words[1] : NULL;
  if (!value || (!equals && strncmp(value, "--", 2) == 0 && value[2]))
    return USP_MISUSE(call, "--%s needs a value: %s", usp_flag_table[f].name,
                      usp_flag_table[f].value),
           0;
  const bool adds =
      a->values[f] && (f == USP_FLAG_MISSING || f == USP_FLAG_ITEMS || f == USP_FLAG_KEEP ||
                       f == USP_FLAG_COVARIATES || f == USP_FLAG_TYPES);
  a->values[f] = adds ? usp_compose(call, "%s,%s", a->values[f], value) : value;
  return usp_flag_table[f].value && !equals ? 2 : 1;
}

/* It answers --help and --version itself, and then gives no command. */
USP_COLD usp_args usp_parse_args(usp_call *call, usp_list words) {
  usp_list names = {NULL, 0};
  usp_args a = USP_EMPTY(usp_args);
  size_t which = 0;
  for (size_t i = 0; i < USP_COUNT(usp_command_table); i++)
    usp_append(call, &names, usp_command_table[i].name);
  if (words.n == 0)
    return USP_MISUSE(call, "name a command: %s", usp_join(call, names, names.n)),
           USP_EMPTY(usp_args);
  while (which < USP_COUNT(usp_command_table) &&
         strcmp(usp_at(words, 0), usp_command_table[which].name) != 0)
    which++;
  if (usp_asks_for_help(words)) {
    const int wanted =
        which < USP_COUNT(usp_command_table)
            ? 1 << which
            : USP_ANY_WITH_PERSONS | USP_DO_LINK | USP_DO_COMPARE | USP_DO_RECALIBRATE;
    if (usp_find_word("--json", words.at, words.n) == USP_NONE) usp_print_help(call, wanted);
    else usp_print_flags(call, wanted);
    return a;
  }
  if (strcmp(usp_at(words, 0), "--version") == 0) {
    usp_put(call->out, "usp " USP_VERSION "\n");
    return a;
  }
  if (which == USP_COUNT(usp_command_table))
    return USP_MISUSE(call, "there is no command '%s'; there are %s", usp_at(words, 0),
                      usp_join(call, names, names.n)),
           USP_EMPTY(usp_args);
  a.command = (usp_command)(1 << which);
  for (size_t i = 1; i < words.n;) {
    if (words.at[i][0] == '-' && words.at[i][1])
      i += usp_parse_flag(call, &a, words.at + i, words.n - i);
    else usp_append(call, &a.files, usp_at(words, i++));
    if (call->status) return USP_EMPTY(usp_args);
  }
  if (a.files.n < usp_command_table[which].least_files ||
      a.files.n > usp_command_table[which].most_files)
    return USP_MISUSE(call, "expected: usp %s %s [options]", usp_command_table[which].name,
                      usp_command_table[which].files),
           USP_EMPTY(usp_args);
  return a;
}

/* A flag's value, or `otherwise` if it was not given. Each fails on a value out of range. */
USP_COLD double usp_flag_number(usp_call *call, const usp_args *a, usp_flag f, double least,
                                double most, double otherwise) {
  double value = otherwise;
  if (a->values[f] && (!usp_parse_number(a->values[f], &value) || value < least || value > most))
    return USP_MISUSE(call, "--%s takes a number from %g to %g, not '%s'", usp_flag_table[f].name,
                      least, most, a->values[f]),
           0;
  return value;
}

/* Two numbers with a comma between them. False if the flag was not given. */
USP_COLD bool usp_flag_pair(usp_call *call, const usp_args *a, usp_flag f, double *first,
                            double *second) {
  const usp_list two = usp_split(call, a->values[f], ',');
  if (a->values[f] && (two.n != 2 || !usp_parse_number(usp_at(two, 0), first) ||
                       !usp_parse_number(usp_at(two, 1), second)))
    return USP_MISUSE(call, "--%s takes %s, not '%s'", usp_flag_table[f].name,
                      usp_flag_table[f].value, a->values[f]),
           false;
  return a->values[f] != NULL;
}

USP_COLD uint64_t usp_flag_whole(usp_call *call, const usp_args *a, usp_flag f, uint64_t least,
                                 uint64_t most) {
  const char *end = a->values[f];
  uint64_t value;
  if (!usp_read_whole(&end, &value) || *end || value < least || value > most)
    return USP_MISUSE(call, "--%s takes a whole number from %llu to %llu, not '%s'",
                      usp_flag_table[f].name, (unsigned long long)least, (unsigned long long)most,
                      a->values[f]),
           0;
  return value;
}

USP_LOCAL size_t usp_flag_count(usp_call *call, const usp_args *a, usp_flag f, size_t least,
                                size_t most, size_t otherwise) {
  return a->values[f] ? (size_t)usp_flag_whole(call, a, f, least, most) : otherwise;
}

/* Reads a count into *first, unless the flag was not given; or a range such as 1..5, and then says
   so. */
USP_COLD bool usp_flag_range(usp_call *call, const usp_args *a, usp_flag f, size_t *first,
                             size_t *last) {
  const char *text = a->values[f], *dots = text ? strstr(text, "..") : NULL;
  usp_args ends = *a;
  if (dots) ends.values[f] = usp_compose(call, "%.*s", (int)(dots - text), text);
  *last = *first = usp_flag_count(call, &ends, f, 1, 1000000, *first);
  if (!dots) return false;
  ends.values[f] = dots + 2;
  *last = usp_flag_count(call, &ends, f, *first, *first + 99, 0);
  return true;
}

/* The index of the value among the choices, in a list or separated by '|'; 0 if it was not given..
 */
USP_COLD size_t usp_choice_among(usp_call *call, const usp_args *a, usp_flag f, usp_list names) {
  const size_t index = a->values[f] ? usp_find_word(a->values[f], names.at, names.n) : 0;
  if (index == USP_NONE)
    return USP_MISUSE(call, "--%s takes one of %s, not '%s'", usp_flag_table[f].name,
                      usp_join(call, names, names.n), a->values[f]),
           0;
  return index;
}

USP_COLD size_t usp_flag_choice(usp_call *call, const usp_args *a, usp_flag f, const char *names) {
  return usp_choice_among(call, a, f, usp_split(call, names, '|'));
}

/* Fails if both were given. */
USP_COLD void usp_exclude_flags(usp_call *call, const usp_args *a, usp_flag one, usp_flag other) {
  if (a->values[one] && a->values[other])
    USP_MISUSE(call, "--%s and --%s do not go together", usp_flag_table[one].name,
               usp_flag_table[other].name);
}
