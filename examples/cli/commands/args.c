#include "args.h"
#include "../system/files.h"
#include "../system/parts.h"
#include "../system/threads.h"
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define FITS (IFA | LCA)
#define READERS (IFA | LCA | SCORE | SIMULATE)
#define EVERY (READERS | ADAPT)

static const struct {
  const char *section; /* of the help, where one starts */
  const char *name;
  const char *value;
  int commands;
  const char *help;
} flags[N_FLAGS] = {
    {"The model", "q", "FILE", FITS,
     "a row for each item, a column of 0 and 1 for each factor or skill"},
    {NULL, "factors", "K", IFA, "explore K factors (1); a range such as 1..5 compares the fits"},
    {NULL, "classes", "C", LCA,
     "fit C unrestricted classes; a range such as 1..5 compares the fits"},
    {NULL, "model", "NAME", FITS,
     "ifa: graded, gpcm, 1pl, 3pl, 4pl, nominal, pcm, rsm, normal, cloglog; lca: restricted, "
     "gdina, "
     "dina, dino, acdm, llm, rrum"},
    {NULL, "types", "LIST", IFA, "items of other types, such as 'q7=nominal,time*=normal'"},
    {NULL, "link", "NAME", IFA, "logit or probit"},
    {NULL, "l1", "LAMBDA", IFA, "lasso on a person's mean loss; 'auto' chooses the zeros by BIC"},
    {NULL, "l2", "LAMBDA", IFA, "ridge, on the same scale"},
    {NULL, "shrink", NULL, IFA, "learn a prior from the items; for few answers to each"},
    {NULL, "loading-prior", "MEAN,SD", IFA, "a normal prior on every loading"},
    {NULL, "intercept-prior", "MEAN,SD", IFA, "and on every intercept"},
    {NULL, "rotate", "NAME", IFA, "quartimin, varimax, geomin, none or bifactor"},
    {NULL, "target", "FILE", IFA,
     "rotate to these loadings; as a Q file, where 1 or an empty cell is left open"},
    {NULL, "orthogonal", NULL, IFA, "fix the correlations at 0, as in a bifactor model"},
    {NULL, "constraints", "FILE", IFA, "fixed values, bounds, equal loadings and priors"},
    {NULL, "anchor", "MODEL", IFA,
     "hold the items of a model or a CSV of parameters, and calibrate the rest"},
    {NULL, "monotone", NULL, LCA, "with gdina: a further skill never lowers the chance"},
    {NULL, "rules", "LIST", LCA,
     "items with other rules, such as 'q7=dina,word*=acdm'; 'auto' chooses by Wald tests"},
    {NULL, "sequential", NULL, LCA,
     "ordered answers are steps, each with the item's row of Q or one of its own"},
    {NULL, "skills", "NAME", LCA, "saturated, independent or higher-order"},
    {NULL, "prerequisites", "LIST", LCA,
     "such as add:multiply, where nobody has the second skill without the first"},
    {NULL, "prior", "PERSONS", LCA, "imaginary persons who keep probabilities off 0 and 1; try 1"},
    {"The persons", "group", "COLUMN", READERS, "a population for each of its values"},
    {NULL, "reference", "NAME", EVERY,
     "the group that sets the scale (the first); with a model, everyone's group"},
    {NULL, "covariates", "LIST", FITS,
     "columns that predict the factors or classes; text becomes indicators"},
    {NULL, "drop-incomplete", NULL, READERS, "leave out persons who lack a group or a covariate"},
    {NULL, "bias", "LIST", IFA, "the items that shift from group to group; 'auto' finds them"},
    {NULL, "bias-loadings", NULL, IFA, "let their loadings differ too"},
    {NULL, "population", "NAME", IFA,
     "with --anchor: standard, or free to estimate its mean and covariance"},
    {"The data", "items", "LIST", FITS, "the columns to fit, separated by commas"},
    {NULL, "id", "COLUMN", READERS, "the column that identifies persons"},
    {NULL, "keep", "LIST", READERS, "columns to carry along to the scores"},
    {NULL, "long", "PERSON,ITEM,ANSWER", READERS,
     "the columns of a log; a fourth gives the answers' order"},
    {NULL, "repeats", "NAME", READERS,
     "which of a person's rows or answers count: first, last or all; separate makes each row a "
     "person"},
    {NULL, "dates", "dmy|mdy|ymd", READERS, "the order of a date's numbers (detected)"},
    {NULL, "transpose", NULL, READERS, "items are in rows, and persons in columns"},
    {NULL, "columns", "LIST", READERS, "the positions in a fixed-width file, such as id=1-5,7-46"},
    {NULL, "key", "LIST", READERS,
     "each item's right option, such as B,A,D; or a file, or first-row"},
    {NULL, "weights", "COLUMN", FITS, "frequency weights"},
    {NULL, "sampling-weights", "COLUMN", FITS, "sampling weights, with sandwich standard errors"},
    {NULL, "missing", "LIST", READERS, "further codes for no answer, such as -9,99"},
    {NULL, "labels", "LIST", READERS,
     "text answers from lowest to highest; separate by | if they hold commas"},
    {NULL, "categories", "LIST", FITS,
     "the codes that items can have, such as 1..5 or '1..5;sex=0,1'"},
    {NULL, "first-code", "N", IFA | SCORE | SIMULATE,
     "of the lowest answer, for published items with no codes"},
    {NULL, "separator", "NAME", READERS, "comma, semicolon, tab, space or pipe (detected)"},
    {NULL, "header", "yes|no", READERS, "whether the first row holds names (detected)"},
    {"The run", "seed", "N", EVERY, "(1)"},
    {NULL, "threads", "N", READERS, "(every core); the result does not depend on it"},
    {NULL, "estep", "NAME", FITS,
     "auto, sample, exact, or gibbs: the paper's for factors, and for many skills"},
    {NULL, "method", "NAME", FITS, "default, or the paper's usp, ppg, rm1, rm2, stem"},
    {NULL, "accuracy", "SE", FITS, "the Monte Carlo error to stop at, in standard errors (0.05)"},
    {NULL, "starts", "N", FITS,
     "runs from different starting values (1; more where classes need them)"},
    {NULL, "max-iterations", "N", FITS, "for each run (10000)"},
    {NULL, "kernel", "NAME", FITS, "best, baseline, avx2 or avx512"},
    {NULL, "checkpoint", "FILE", FITS,
     "write the fit's state every minute, on Ctrl-C and at the end"},
    {NULL, "resume", "FILE", FITS, "go on from a checkpoint"},
    {"The output", "json", NULL, EVERY | LINK | COMPARE, "print JSON"},
    {NULL, "no-se", NULL, FITS, "skip the standard errors"},
    {NULL, "checks", NULL, FITS,
     "add reliability, overall and item fit, and residual correlations"},
    {NULL, "validate-q", "FILE", LCA, "write the Q matrix that the data suggest"},
    {NULL, "bootstrap", "N", LCA,
     "with a range of --classes: test each against the last, by N replicates"},
    {NULL, "save", "MODEL", FITS | LINK, "write the model, for score and simulate"},
    {NULL, "parameters", "FILE", IFA | LINK, "write the items' parameters as CSV"},
    {NULL, "estimates", "FILE", FITS, "write a row for each parameter, with its error, as CSV"},
    {NULL, "scores", "FILE", FITS, "write each person's scores or classes as CSV"},
    {NULL, "report", "FILE.html", FITS, "write a page with figures"},
    {NULL, "persons", "N", SIMULATE | ADAPT, "how many to simulate (1000)"},
    {NULL, "latent", NULL, SIMULATE, "add their true factors or class"},
    {NULL, "draws", "N", SIMULATE, "plausible values for each person in DATA (5)"},
    {"The test", "length", "N", ADAPT, "end after so many items"},
    {NULL, "min-length", "N", ADAPT, "and never before so many"},
    {NULL, "precision", "SD", ADAPT, "end once no standard deviation is larger"},
    {NULL, "pass-mark", "X", ADAPT, "end once it is clear which side of it the factor is on"},
    {NULL, "confidence", "P", ADAPT, "how clear (0.95); a skill or class needs only this"},
    {NULL, "pass-on", "NAME", ADAPT, "the factor, skill or class that is passed (the first)"},
    {NULL, "exposure", "SHARE", ADAPT, "the most candidates that one item goes to"},
    {NULL, "best", "N", ADAPT, "choose at random among so many best items"},
    {NULL, "warm-up", "N", ADAPT, "go from random to best over so many items"},
    {NULL, "chance", "P", ADAPT, "choose the item closest to this chance of success"},
    {NULL, "bank", "FILE", ADAPT, "the columns item, topic and excludes (items, separated by |)"},
    {NULL, "quotas", "LIST", ADAPT,
     "such as algebra=2,geometry=1 (the topics' shares of the bank)"},
    {"The link", "by", "NAME", LINK, "for the files written: stocking-lord or haebara"},
    {NULL, "purify", NULL, LINK, "leave out the common items that have drifted"},
    {"The comparison", "nested", NULL, COMPARE,
     "each model is a special case of the next larger one"}};

static const struct {
  const char *name;
  const char *files;
  size_t least_files;
  size_t most_files;
  const char *help;
} commands[] = {
    {"ifa", "DATA", 1, 1, "item factor analysis"},
    {"lca", "DATA", 1, 1, "latent classes and skill diagnosis; needs --q or --classes"},
    {"score", "MODEL [DATA]", 1, 2,
     "score persons with a saved model; without DATA, each sum score"},
    {"simulate", "MODEL [DATA]", 1, 2, "simulate responses; with DATA, draw plausible values"},
    {"adapt", "MODEL", 1, 1, "simulate an adaptive test: its length, error and exposure"},
    {"link", "NEW OLD", 2, 2, "put one model on another's scale, through their common items"},
    {"compare", "MODEL MODEL...", 2, 1000,
     "compare fits of the same data: AIC, BIC and likelihood ratios"}};

NORETURN static void print_help(int wanted) {
  puts("usp fits latent variable models.\n");
  for (size_t i = 0; i < COUNT(commands); i++)
    if (wanted & 1 << i)
      printf("  usp %-23s %s\n", format("%s %s", commands[i].name, commands[i].files),
             commands[i].help);
  puts("\nDATA has a row for each person or each answer, as delimited text, fixed-width text or "
       "JSON\n"
       "lines; '-' is standard input. The first choice listed is the default.");
  const char *section = NULL;
  for (size_t f = 0; f < N_FLAGS; f++) {
    if (flags[f].section) section = flags[f].section;
    if (!(flags[f].commands & wanted)) continue;
    if (section) printf("\n%s:\n", section);
    section = NULL;
    printf("  --%-24s %s\n", format("%s %s", flags[f].name, flags[f].value ? flags[f].value : ""),
           flags[f].help);
  }
  puts("\nExit status: 0 done, 1 bad input, 2 bad usage, 3 not converged (results are still "
       "printed).");
  finish_standard_output();
  _Exit(DONE);
}

/* Reads the flag at argv[0], and returns how many arguments it took. */
static int parse_flag(args *a, char **argv) {
  const char *name = argv[0] + 2, *equals = strchr(name, '=');
  const size_t length = equals ? (size_t)(equals - name) : strlen(name);
  size_t f = 0;
  while (f < N_FLAGS &&
         (strlen(flags[f].name) != length || strncmp(flags[f].name, name, length) != 0))
    f++;
  if (f == N_FLAGS || argv[0][1] != '-') fail(BAD_USAGE, "there is no option %s", argv[0]);
  if (!(flags[f].commands & (int)a->command))
    fail(BAD_USAGE, "--%s does not apply to this command", flags[f].name);
  if (!flags[f].value && equals) fail(BAD_USAGE, "--%s takes no value", flags[f].name);
  const char *value = !flags[f].value ? "" : equals ? equals + 1 : argv[1];
  if (!value || (!equals && strncmp(value, "--", 2) == 0 && value[2]))
    fail(BAD_USAGE, "--%s needs a value: %s", flags[f].name, flags[f].value);
  const bool adds = a->values[f] && (f == FLAG_MISSING || f == FLAG_ITEMS || f == FLAG_KEEP ||
                                     f == FLAG_COVARIATES || f == FLAG_TYPES);
  a->values[f] = adds ? format("%s,%s", a->values[f], value) : value;
  return flags[f].value && !equals ? 2 : 1;
}

args parse_args(int argc, char **argv) {
  if (argc < 2)
    fail(BAD_USAGE, "name a command: ifa, lca, score, simulate, adapt, link or compare");
  size_t which = 0;
  while (which < COUNT(commands) && strcmp(argv[1], commands[which].name) != 0) which++;
  for (int i = 1; i < argc; i++)
    if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0 ||
        strcmp(argv[1], "help") == 0)
      print_help(which < COUNT(commands) ? 1 << which : EVERY | LINK | COMPARE);
  if (strcmp(argv[1], "--version") == 0) {
    puts("usp " USP_VERSION);
    finish_standard_output();
    _Exit(DONE);
  }
  if (which == COUNT(commands))
    fail(BAD_USAGE,
         "there is no command '%s'; there are ifa, lca, score, simulate, adapt, link and compare",
         argv[1]);
  args a = {.command = (command)(1 << which)};
  for (int i = 2; i < argc;) {
    if (argv[i][0] == '-' && argv[i][1]) i += parse_flag(&a, argv + i);
    else append(&a.files, argv[i++]);
  }
  if (a.files.n < commands[which].least_files || a.files.n > commands[which].most_files)
    fail(BAD_USAGE, "expected: usp %s %s [options]", commands[which].name, commands[which].files);
  return a;
}

double number_of(const args *a, flag f, double least, double most, double otherwise) {
  double value = otherwise;
  if (a->values[f] && (!parse_number(a->values[f], &value) || value < least || value > most))
    fail(BAD_USAGE, "--%s takes a number from %g to %g, not '%s'", flags[f].name, least, most,
         a->values[f]);
  return value;
}

bool pair_of(const args *a, flag f, double *first, double *second) {
  const list two = split(a->values[f], ',');
  if (a->values[f] &&
      (two.n != 2 || !parse_number(two.at[0], first) || !parse_number(two.at[1], second)))
    fail(BAD_USAGE, "--%s takes %s, not '%s'", flags[f].name, flags[f].value, a->values[f]);
  return a->values[f] != NULL;
}

static unsigned long long whole_of(const args *a, flag f, unsigned long long least,
                                   unsigned long long most) {
  const char *given = a->values[f];
  errno = 0;
  const unsigned long long value = strtoull(given, NULL, 10);
  if (!*given || given[strspn(given, "0123456789")] || errno || value < least || value > most)
    fail(BAD_USAGE, "--%s takes a whole number from %llu to %llu, not '%s'", flags[f].name, least,
         most, given);
  return value;
}

size_t count_of(const args *a, flag f, size_t least, size_t most, size_t otherwise) {
  return a->values[f] ? (size_t)whole_of(a, f, least, most) : otherwise;
}

bool range_of(const args *a, flag f, size_t *first, size_t *last) {
  const char *text = a->values[f], *dots = text ? strstr(text, "..") : NULL;
  args ends = *a;
  if (dots) ends.values[f] = format("%.*s", (int)(dots - text), text);
  *last = *first = count_of(&ends, f, 1, 1000000, *first);
  if (!dots) return false;
  ends.values[f] = dots + 2;
  *last = count_of(&ends, f, *first, *first + 99, 0);
  return true;
}

size_t choice_among(const args *a, flag f, list names) {
  const size_t index = a->values[f] ? find_word(a->values[f], names.at, names.n) : 0;
  if (index == NONE)
    fail(BAD_USAGE, "--%s takes one of %s, not '%s'", flags[f].name, join(names, names.n),
         a->values[f]);
  return index;
}

size_t choice_of(const args *a, flag f, const char *names) {
  return choice_among(a, f, split(names, '|'));
}

const char *flag_name(flag f) { return flags[f].name; }

void exclude(const args *a, flag one, flag other) {
  if (a->values[one] && a->values[other])
    fail(BAD_USAGE, "--%s and --%s do not go together", flags[one].name, flags[other].name);
}

usp_options options_of(const args *a) {
  usp_options o = usp_preset((usp_method)choice_of(a, FLAG_METHOD, "default|usp|ppg|rm1|rm2|stem"));
  if (a->values[FLAG_SEED]) o.seed = whole_of(a, FLAG_SEED, 0, UINT64_MAX);
  o.tolerance = number_of(a, FLAG_ACCURACY, 1e-4, 10, o.tolerance);
  o.max_iterations = count_of(a, FLAG_MAX_ITERATIONS, 1, 1000000000, o.max_iterations);
  if (o.burn_in != USP_AUTO) o.burn_in = o.max_iterations / 2;
  o.memory = library_memory();
  o.wipe = a->values[FLAG_CHECKPOINT] != NULL;
  o.n_threads = allow_threads(count_of(a, FLAG_THREADS, 0, 1024, 0));
  o.run_tasks = run_tasks;
  allow_parts(o.n_threads == 1 ? 1 : PARTS_PER_THREAD * o.n_threads, LEAST_PART);
  return o;
}

dialect dialect_of(const args *a) {
  const char *labels = a->values[FLAG_LABELS], *separator = a->values[FLAG_SEPARATOR];
  exclude(a, FLAG_COLUMNS, FLAG_SEPARATOR);
  exclude(a, FLAG_COLUMNS, FLAG_TRANSPOSE);
  dialect d = {.positions = a->values[FLAG_COLUMNS],
               .is_transposed = a->values[FLAG_TRANSPOSE] != NULL,
               .missing = split(a->values[FLAG_MISSING], ','),
               .labels = split(labels, labels && strchr(labels, '|') ? '|' : ',')};
  if (separator && strlen(separator) == 1 && strchr(",;\t |", *separator)) d.separator = *separator;
  else
    d.separator = "\0,;\t |"[choice_of(a, FLAG_SEPARATOR, "detect|comma|semicolon|tab|space|pipe")];
  const size_t header = choice_of(a, FLAG_HEADER, "detect|yes|no");
  d.header = header == 0 ? DETECT_HEADER : header == 1 ? WITH_HEADER : WITHOUT_HEADER;
  return d;
}

selection selection_of(const args *a) {
  selection s = {.id = a->values[FLAG_ID],
                 .kept = split(a->values[FLAG_KEEP], ','),
                 .long_columns = split(a->values[FLAG_LONG], ','),
                 .traits = {.group = a->values[FLAG_GROUP],
                            .reference = a->values[FLAG_REFERENCE],
                            .covariates = split(a->values[FLAG_COVARIATES], ','),
                            .drops = a->values[FLAG_DROP_INCOMPLETE] != NULL},
                 .key = read_key(a->values[FLAG_KEY])};
  exclude(a, FLAG_LONG, FLAG_ID);
  if (a->values[FLAG_LONG] && (s.long_columns.n < 3 || s.long_columns.n > 4))
    fail(BAD_USAGE, "--long takes PERSON,ITEM,ANSWER and perhaps ORDER, not '%s'",
         a->values[FLAG_LONG]);
  if (a->values[FLAG_DATES] && s.long_columns.n != 4)
    fail(BAD_USAGE, "--dates is for the fourth column of --long");
  if (a->values[FLAG_DATES]) s.date_orders = 1U << choice_of(a, FLAG_DATES, "dmy|mdy|ymd");
  if (a->values[FLAG_REPEATS])
    s.repeats = (repeats)(FIRST_COUNTS + choice_of(a, FLAG_REPEATS, "first|last|all|separate"));
  return s;
}
