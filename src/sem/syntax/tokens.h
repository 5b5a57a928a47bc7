/* The words of a model's syntax. Names are numbered as they first appear. */
#pragma once
#include "../../base/decimals.h"
#include "../../base/pool.h"

#define USP_LONGEST_SYNTAX 4000000
#define USP_MOST_NAMES 20000
#define USP_LONGEST_NUMBER 60

/* Any other symbol is its own character. */
enum {
  USP_END_TOKEN = 0,
  USP_NAME_TOKEN = 256,
  USP_NUMBER_TOKEN,
  USP_MEASURED_BY,
  USP_COVARIES_WITH,
  USP_DEFINED_AS,
  USP_EQUAL_TO
};

typedef struct usp_token {
  int kind;
  bool opens; /* it follows a line's end or a semicolon */
  uint32_t line;
  uint32_t column;
  size_t name;
  double number;
} usp_token;

typedef struct usp_tokens {
  const char *what; /* for messages */
  usp_token *at;    /* the last is USP_END_TOKEN */
  size_t n;
  const char **names;
  size_t n_names;
  char *spare; /* for further names */
} usp_tokens;

USP_PRINTF(4)
USP_COLD void usp_describe_token(const usp_tokens *s, const usp_token *t, usp_error *error,
                                 const char *format, ...) {
  char text[sizeof error->message];
  va_list arguments;
  va_start(arguments, format);
  usp_format_list(text, sizeof text, format, arguments);
  va_end(arguments);
  usp_describe(error, USP_ERROR_MODEL, "%s, line %zu, column %zu: %s", s->what, (size_t)t->line,
               (size_t)t->column, text);
}

/* Returns from the calling function, with the token's place, unless the condition holds. */
#define USP_EXPECT(condition, tokens, token, error, ...) \
  do { \
    if (!(condition)) \
      return usp_describe_token(tokens, token, error, __VA_ARGS__), USP_ERROR_MODEL; \
  } while (0)

USP_LOCAL bool usp_is_in_name(char c) {
  return usp_is_alphanumeric(c) || c == '_' || c == '.' || (unsigned char)c >= 0x80;
}

USP_LOCAL size_t usp_find_name(const char *const *names, size_t n, const char *name) {
  for (size_t i = 0; i < n; i++)
    if (strcmp(names[i], name) == 0) return i;
  return USP_NONE;
}

USP_LOCAL bool usp_token_is(const usp_tokens *s, const usp_token *t, const char *word) {
  return t->kind == USP_NAME_TOKEN && strcmp(s->names[t->name], word) == 0;
}

/* A name in quotes may hold anything but a line's end. */
USP_COLD usp_status usp_read_name(usp_tokens *s, usp_token *t, const char **text,
                                  usp_error *error) {
  const char *quote = strchr("\"'`", **text);
  char *end = s->spare;
  for (*text += quote != NULL; quote ? **text != *quote : usp_is_in_name(**text); ++*text) {
    USP_EXPECT(**text && **text != '\n', s, t, error, "a quote opens and never closes");
    *end++ = **text;
  }
  *text += quote != NULL;
  *end++ = 0;
  t->kind = USP_NAME_TOKEN;
  t->name = usp_find_name(s->names, s->n_names, s->spare);
  if (t->name != USP_NONE) return USP_OK;
  USP_EXPECT(s->n_names < USP_MOST_NAMES, s, t, error, "there are over %d names", USP_MOST_NAMES);
  s->names[t->name = s->n_names++] = s->spare;
  s->spare = end;
  return USP_OK;
}

USP_COLD usp_status usp_read_numeral(const usp_tokens *s, usp_token *t, const char **text,
                                     usp_error *error) {
  char digits[USP_LONGEST_NUMBER + 1];
  size_t n = 0;
  for (; n < USP_LONGEST_NUMBER && (usp_is_in_name(**text) || ((**text == '-' || **text == '+') &&
                                                               usp_lower((*text)[-1]) == 'e'));
       ++*text)
    digits[n++] = **text;
  digits[n] = 0;
  t->kind = USP_NUMBER_TOKEN;
  USP_EXPECT(n < USP_LONGEST_NUMBER && usp_parse_decimal(digits, &t->number) && t->number < 1e100,
             s, t, error, "'%s' is not a number; put a name that starts with a digit in quotes",
             digits);
  return USP_OK;
}

USP_COLD usp_status usp_read_symbol(const usp_tokens *s, usp_token *t, const char **text,
                                    usp_error *error) {
  static const struct {
    char text[4];
    int kind;
    const char *refused;
  } symbols[] = {{"~*~", 0, "a scaling factor"},
                 {"<~", 0, "a composite"},
                 {"=~", USP_MEASURED_BY, NULL},
                 {"~~", USP_COVARIES_WITH, NULL},
                 {":=", USP_DEFINED_AS, NULL},
                 {"==", USP_EQUAL_TO, NULL},
                 {">=", '>', NULL},
                 {"<=", '<', NULL},
                 {"?", 0, "this form of start()"},
                 {":", 0, "an interaction, level or block"}};
  for (size_t i = 0; i < USP_COUNT(symbols); i++) {
    if (strncmp(*text, symbols[i].text, strlen(symbols[i].text)) != 0) continue;
    USP_EXPECT(!symbols[i].refused, s, t, error, "%s (%s) is not supported", symbols[i].refused,
               symbols[i].text);
    t->kind = symbols[i].kind;
    *text += strlen(symbols[i].text);
    return USP_OK;
  }
  const char shown[] = {(char)(**text < ' ' ? '?' : **text), 0};
  USP_EXPECT(strchr("~|+-*/^(),<>", **text), s, t, error, "'%s' has no meaning here", shown);
  t->kind = (unsigned char)*(*text)++;
  return USP_OK;
}

USP_COLD usp_status usp_cut_tokens(usp_tokens *s, const char *text, const char *what,
                                   usp_pool *pool) {
  const size_t length = strlen(text);
  usp_token t = {USP_END_TOKEN, true, 1, 1, 0, 0};
  USP_REQUIRE(length <= USP_LONGEST_SYNTAX, pool->error, USP_ERROR_LIMIT, "%s has over %d bytes",
              what, USP_LONGEST_SYNTAX);
  *s = USP_VALUE(usp_tokens){what, USP_POOLED(pool, usp_token, length + 1),
                             0,    USP_POOLED(pool, const char *, usp_min(length, USP_MOST_NAMES)),
                             0,    USP_POOLED(pool, char, 2 * length + 1)};
  USP_TRY(pool->status);
  if (strncmp(text, "\xef\xbb\xbf", 3) == 0) text += 3;
  while (*text) {
    const char *start = text;
    if (*text == '#' || *text == '!') {
      text += strcspn(text, "\r\n");
    } else if (strchr(" \t\r\n;", *text)) {
      t.opens = t.opens || (*text != ' ' && *text != '\t');
      text++;
    } else {
      USP_TRY(usp_is_digit(text[*text == '.']) ? usp_read_numeral(s, &t, &text, pool->error)
              : usp_is_in_name(*text) || strchr("\"'`", *text)
                  ? usp_read_name(s, &t, &text, pool->error)
                  : usp_read_symbol(s, &t, &text, pool->error));
      s->at[s->n++] = t;
      t.opens = false;
    }
    for (; start < text; start++) t.column += (*start & 0xc0) != 0x80;
    if (text[-1] == '\n') t.line++, t.column = 1;
  }
  t.kind = USP_END_TOKEN;
  t.opens = true;
  s->at[s->n++] = t;
  return USP_OK;
}
