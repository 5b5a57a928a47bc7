/* Dates and times as people save them. */
#pragma once
#include "../../base/characters.h"

/* In the order of --dates. */
typedef enum usp_date_order {
  USP_DAY_FIRST,
  USP_MONTH_FIRST,
  USP_YEAR_FIRST,
  USP_N_DATE_ORDERS
} usp_date_order;

typedef struct usp_moment {
  double seconds[USP_N_DATE_ORDERS]; /* since 1970, by each reading; NaN where it makes no date */
  bool has_dots;                     /* as 31.5.2026 has, which is only ever written day first */
} usp_moment;

typedef struct usp_date_reading {
  const char *next;
  double numbers[3]; /* of the date */
  size_t n_numbers;
  bool starts_with_year;
  size_t month; /* from 1, if it is named */
  bool has_time;
  double time;
  double offset;
  bool has_dots;
} usp_date_reading;

USP_LOCAL size_t usp_count_digits(const char *text) { return strspn(text, "0123456789"); }

USP_LOCAL double usp_take_digits(usp_date_reading *r, size_t n) {
  double value = 0;
  while (n-- > 0) value = 10 * value + (*r->next++ - '0');
  return value;
}

USP_LOCAL bool usp_has_date(const usp_date_reading *r) {
  return r->n_numbers + (r->month > 0) == 3;
}

/* Hours, minutes and seconds, as 9:05, 9.05.30 or 090530; and a fraction of the seconds. */
USP_LOCAL double usp_take_clock(usp_date_reading *r) {
  const size_t n = usp_count_digits(r->next);
  double seconds = 3600 * usp_take_digits(r, n > 2 ? 2 - n % 2 : n);
  for (int unit = 60; unit > 0; unit /= 60) {
    const bool marked = *r->next == ':' || *r->next == '.';
    const size_t n_digits = usp_count_digits(r->next + marked);
    if (n_digits == 0) return seconds;
    r->next += marked;
    const double part = usp_take_digits(r, n_digits > 2 ? 2 : n_digits);
    seconds += part <= 60 ? unit * part : usp_nan();
  }
  if ((*r->next != '.' && *r->next != ',') || !usp_count_digits(r->next + 1)) return seconds;
  const size_t n_decimals = usp_count_digits(++r->next);
  return seconds + usp_take_digits(r, n_decimals) / pow(10, (double)n_decimals);
}

USP_LOCAL bool usp_is_half_of_day(const char *text) {
  text += strspn(text, " ");
  return *text && strchr("aApP", *text) &&
         usp_lower((unsigned char)text[1 + (text[1] == '.')]) == 'm';
}

USP_LOCAL bool usp_take_number(usp_date_reading *r) {
  const size_t n = usp_count_digits(r->next);
  if (!r->has_time &&
      (usp_has_date(r) || (n <= 2 && (r->next[n] == ':' || usp_is_half_of_day(r->next + n))))) {
    r->time = usp_take_clock(r);
    return r->has_time = true;
  }
  if (usp_has_date(r) || (n > 4 && (n != 8 || r->n_numbers || r->month))) return false;
  if (r->n_numbers == 0) r->starts_with_year = n >= 4;
  r->numbers[r->n_numbers++] = usp_take_digits(r, n == 8 ? 4 : n);
  while (n == 8 && r->n_numbers < 3) r->numbers[r->n_numbers++] = usp_take_digits(r, 2);
  if (r->n_numbers == 1) r->has_dots = *r->next == '.';
  return true;
}

/* The place of the name that starts with the word, of three letters or more; or USP_NONE. */
USP_LOCAL size_t usp_find_short(const char *word, const char *const *names, size_t n) {
  for (size_t i = 0; i < n && strlen(word) >= 3; i++)
    if (strncmp(word, names[i], strlen(word)) == 0) return i;
  return USP_NONE;
}

USP_LOCAL bool usp_take_word(usp_date_reading *r) {
  static const char *const months[] = {"january",   "february", "march",    "april",
                                       "may",       "june",     "july",     "august",
                                       "september", "october",  "november", "december"},
                           *const days[] = {"monday", "tuesday",  "wednesday", "thursday",
                                            "friday", "saturday", "sunday"},
                           *const fillers[] = {"t", "at", "of", "st", "nd", "rd", "th"};
  static const struct {
    const char *name;
    int hours;
  } zones[] = {{"z", 0},    {"utc", 0},   {"gmt", 0},  {"wet", 0},  {"west", 1}, {"bst", 1},
               {"cet", 1},  {"cest", 2},  {"eet", 2},  {"eest", 3}, {"est", -5}, {"edt", -4},
               {"cst", -6}, {"cdt", -5},  {"mst", -7}, {"mdt", -6}, {"pst", -8}, {"pdt", -7},
               {"jst", 9},  {"aest", 10}, {"aedt", 11}};
  char word[12] = "";
  for (size_t n = 0;
       n + 1 < sizeof word && (usp_is_letter((unsigned char)*r->next) || *r->next == '.');
       r->next++)
    if (*r->next != '.') word[n++] = (char)usp_lower((unsigned char)*r->next);
  if (usp_same_word(word, "am") || usp_same_word(word, "pm")) {
    r->time =
        r->time < 13 * 3600 ? fmod(r->time, 12 * 3600) + (*word == 'p') * 12 * 3600 : usp_nan();
    return r->has_time;
  }
  for (size_t i = 0; i < USP_COUNT(zones); i++)
    if (usp_same_word(word, zones[i].name)) return r->offset = 3600 * zones[i].hours, true;
  const size_t month = usp_find_short(word, months, USP_COUNT(months));
  if (month != USP_NONE && !r->month && r->n_numbers < 3) return r->month = month + 1, true;
  return usp_find_short(word, days, USP_COUNT(days)) != USP_NONE ||
         usp_find_word(word, fillers, USP_COUNT(fillers)) != USP_NONE;
}

USP_LOCAL bool usp_take_token(usp_date_reading *r) {
  const char c = *r->next;
  if (usp_is_digit((unsigned char)c)) return usp_take_number(r);
  if (usp_is_letter((unsigned char)c)) return usp_take_word(r);
  r->next++;
  if ((c == '+' || c == '-') && r->has_time && (usp_has_date(r) || r->n_numbers == 0) &&
      usp_count_digits(r->next))
    r->offset = (c == '+' ? 1 : -1) * usp_take_clock(r);
  return c & 0x80 || strchr(" ,./:_+-", c); /* the first for spaces that do not break */
}

/* NaN if there is no such day. A year of two digits is from 1969 to 2068. */
USP_LOCAL double usp_days_since_1970(double year, double month, double day) {
  static const int lengths[] = {31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  if (month < 1 || month > 12 || day < 1 || day > lengths[(size_t)month - 1]) return usp_nan();
  if (year < 100) year += year < 69 ? 2000 : 1900;
  const double y = year - (month < 3), m = month < 3 ? month + 9 : month - 3; /* from March */
  return 365 * y + floor(y / 4) - floor(y / 100) + floor(y / 400) + floor((153 * m + 2) / 5) + day -
         719469;
}

USP_LOCAL double usp_days_under(const usp_date_reading *r, usp_date_order order) {
  const double *x = r->numbers, month = (double)r->month;
  const bool year_first = r->starts_with_year || order == USP_YEAR_FIRST;
  if (r->n_numbers == 0 && !r->month && r->has_time) return 0;
  if (!usp_has_date(r)) return usp_nan();
  if (r->month) return usp_days_since_1970(x[!year_first], month, x[year_first]);
  if (year_first) return usp_days_since_1970(x[0], x[1], x[2]);
  return usp_days_since_1970(x[2], x[order == USP_DAY_FIRST], x[order != USP_DAY_FIRST]);
}

/* A date, a time of day, or both, with English names of months and perhaps a zone or offset. */
USP_LOCAL usp_moment usp_read_moment(const char *text) {
  usp_date_reading r = USP_EMPTY(usp_date_reading);
  r.next = text;
  bool valid = true;
  while (valid && *r.next && *r.next != '(' && *r.next != '[') valid = usp_take_token(&r);
  usp_moment m = USP_EMPTY(usp_moment);
  m.has_dots = r.has_dots;
  for (int order = 0; order < USP_N_DATE_ORDERS; order++)
    m.seconds[order] =
        valid ? 86400 * usp_days_under(&r, (usp_date_order)order) + r.time - r.offset : usp_nan();
  return m;
}
