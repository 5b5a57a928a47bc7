#include "../testing/requests.h"

#ifndef STARVED_ALLOCATIONS
#define STARVED_ALLOCATIONS 12 /* for each request; `make starve` tries every one */
#endif

static void pen_agrees(const char *pattern, ...) {
  char ours[500], theirs[500];
  va_list arguments;
  va_start(arguments, pattern);
  const size_t n = usp_pen_list(ours, sizeof ours, pattern, arguments);
  vsnprintf(theirs, sizeof theirs, pattern, arguments);
  va_end(arguments);
  if (!CHECK(strcmp(ours, theirs) == 0 && n == strlen(theirs)))
    printf("  %s: %s, not %s\n", pattern, ours, theirs);
}

static void numbers_are_written_and_read_as_the_c_library_does(void) {
  static const char *const patterns[] = {"%.3f", "%+.0f", "%g", "%.4g", "%.12g", "%.15g", "%8.1f"};
  usp_rng rng = usp_seed(3);
  for (size_t i = 0; i < 3000 && !test_failed; i++) {
    const double size = pow(10, i % 3 ? 6 * usp_normal(&rng) : 580 * usp_uniform(&rng) - 290);
    const double x = i < 400   ? ((double)i - 200) / 16
                     : i < 430 ? 0.99999999 * pow(10, (double)i - 415)
                               : size * usp_normal(&rng);
    char text[40];
    double read;
    for (size_t k = 0; k < COUNT(patterns); k++) pen_agrees(patterns[k], x);
    snprintf(text, sizeof text, "%.*g", 1 + (int)(i % 20), x);
    CHECK(usp_parse_decimal(text, &read));
    NEAR(read, strtod(text, NULL), 5e-16 * fabs(read));
  }
  pen_agrees("%-6s|%*s|%.2s|%04x|%d|%u|%c%%", "ab", 4, "c", "defg", 171U, -12, 7U, 'z');
  double unused;
  CHECK(!usp_parse_decimal("1e", &unused) && !usp_parse_decimal(".", &unused) &&
        !usp_parse_decimal("1.2.3", &unused));
}

static const char *lsat_csv(const int *codes) {
  char *text = NEW(char, 20 + 10 * LSAT_PERSONS), *out = text + sprintf(text, "a,b,c,d,e\n");
  for (size_t i = 0; i < (size_t)LSAT_PERSONS * LSAT_ITEMS; i++)
    out += sprintf(out, "%d%c", codes[i], i % 5 == 4 ? '\n' : ',');
  return text;
}

static void the_front_door_fits_lsat_from_bytes_and_from_columns(void) {
  static const char *const words[] = {"no", "yes"};
  int *codes = NEW(int, LSAT_PERSONS *LSAT_ITEMS);
  double *numbers = NEW(double, LSAT_PERSONS);
  const char **texts = NEW(const char *, LSAT_PERSONS);
  lsat_rows(codes);
  for (size_t i = 0; i < LSAT_PERSONS; i++)
    numbers[i] = codes[5 * i], texts[i] = words[codes[5 * i + 1]];
  const usp_column columns[] = {{"a", numbers, NULL, NULL, 0, 0, NULL},
                                {"b", NULL, NULL, texts, 0, 1, NULL},
                                {"c", NULL, codes + 2, words, 2, 5, NULL},
                                {"d", NULL, codes + 3, NULL, 0, 5, NULL},
                                {"e", NULL, codes + 4, NULL, 0, 5, NULL}};
  pantry p = {{{"a table", NULL, 0, columns, 5, LSAT_PERSONS}}, 1};
  stock(&p, "csv", lsat_csv(codes));
  const char *json = ask(&p, "ifa csv --json --save model");
  NEAR(json_at(json, "loglik"), -2658.805, 1e-3);
  CHECK(strcmp(json, ask(&p, "  ifa 'a table'\t--js\"on\" ")) == 0);

  usp_model *model;
  MUST(usp_model_load(p.at[2].bytes, p.at[2].size, NULL, &model, &test_error));
  NEAR(usp_ifa_parameters_of(model)->loadings[0], json_at(json, "loadings"), 1e-11);
  usp_model_destroy(model);

  numbers[0] = not_a_number(), texts[1] = NULL, codes[2] = 7, codes[3] = USP_MISSING;
  NEAR(json_at(ask(&p, "ifa 'a table' --json"), "missing"), 4, 0);
}

/* 60 persons in two groups, with six answers of 0 to 2. */
static void stock_surveys(pantry *p) {
  char *wide = NEW(char, 9000), *log = NEW(char, 20000), *records = NEW(char, 9000),
       *fixed = NEW(char, 9000), *options = NEW(char, 9000);
  char *w = wide + sprintf(wide, "A title\nid,a,b,c,d,e,f,g,age,town,w,total\n"),
       *l = log + sprintf(log, "user,question,correct,when,g\n");
  char *r = records, *f = fixed,
       *o = options + sprintf(options, "name;a;b;c;d;e;f\nKEY;B;B;B;B;B;B\n");
  usp_rng rng = usp_seed(8);
  for (int i = 0; i < 60; i++) {
    const double x = usp_normal(&rng);
    int y[6], total = 0;
    for (size_t j = 0; j < 6; j++)
      total += y[j] = (x + usp_normal(&rng) > -0.5) + (x + usp_normal(&rng) > 0.8);
    w += sprintf(w, "p%d,%d,%d,%d,%d,%d,%d,%s,%.1f,%c,%d,%d\n", i % 58, y[0], y[1], y[2], y[3],
                 y[4], y[5], i % 2 ? "Ä" : "\"B\"\"\"", 30 + x + i % 7, 'u' + i % 58 % 3, 1 + i % 2,
                 total);
    for (int j = 0; j < 7; j++)
      l += sprintf(l, "p%d,q%d,%s,1%d/5/2026 9:0%d,%d\n", i, j % 6, y[j % 6] ? "CORRECT" : "wrong",
                   3 + j, j, i % 2);
    r += sprintf(
        r,
        "{\"id\":\"\\u00e9%d\",\"x\":[{}],\"responses\":{\"a\":%d,\"b\":%d,\"c\":%d,\"d\":null}}\n",
        i, y[0], y[1], y[2]);
    f += sprintf(f, "%d %d%d%d%d%d%d\n", 1000 + 37 * i, y[0], y[1], y[2], y[3], y[4], y[5]);
    o += sprintf(o, "n%d;%c;%c;%c;%c;%c;%c\n", i, "ABC"[y[0]], "ABC"[y[1]], "ABC"[y[2]],
                 "ABC"[y[3]], "ABC"[y[4]], "ABC"[y[5]]);
  }
  stock(p, "wide", wide), stock(p, "log", log), stock(p, "records", records),
      stock(p, "fixed", fixed), stock(p, "options", options);
  stock(p, "q", "item,one,two\na,1,0\nb,1,0\nc,1,0\nd,0,1\ne,0,1\nf,0,1\n");
  stock(p, "features", "item,long\na,1\nb,0\nc,2\nd,0\ne,1\nf,1\n");
  stock(p, "factor", "x =~ a + b + c + d");
  stock(p, "paths", "x =~ a + l*b + c + d # a note\nx ~ r*age; e ~ x\nboth := l*r");
  stock(p, "steps", "item,one,two\na,1,0\na,0,1\nb,1,0\nc,1,0\nd,0,1\ne,0,1\nf,0,1\n");
  stock(p, "rules",
        "parameter,of,on,value,group,prior_sd,sum,total\nloading,a,F1,1,,,,\nloading,b,F1,,x,,,"
        "\nloading,c,F1,,x,,,\nintercept,d,1,,,2,s,1\nintercept,e,1,,,,s,\n");
  stock(p, "published", "item,a,b1,b2,note\na,1,-1,1,x\nb,1.2,-1,1,y\nc,0.9,0,1,z\n");
  stock(p, "bank", "item,topic,excludes\na,x,b\nb,x,\nc,x,\nd,y,\ne,y,\nf,y,\n");
  stock(p, "key", "item,key\na,B\nb,B\nc,B|C\nd,B\ne,B\nf,B\n");
  stock(p, "turned", "item,p,q,r,s,t\na,1,0,1,1,0\nb,0,0,1,1,1\nc,1,0,1,0,0\n");
  stock(p, "lines", "3\n7,8,9\n1,0,1\n3\n7,9,8\n0,0,1\n3\n7,9,8\n1,0,0\n");
  stock_bytes(p, "utf16",
              "\xff\xfe"
              "a\0,\0b\0,\0c\0\n\0"
              "0\0,\0"
              "1\0,\0"
              "1\0\n\0"
              "1\0,\0"
              "0\0,\0"
              "0\0\n\0",
              38);
}

static const char *const requests[] = {
    "ifa wide --repeats first --json --checks --save one --parameters p --estimates e --vcov v "
    "--scores s "
    "--report r --keep w --checkpoint c",
    "ifa wide --repeats first --model pcm --categories 0..2 --missing 9 --keep w --save two "
    "--max-iterations "
    "30",
    "ifa wide --repeats all --q q --group g --covariates town --bias a --sampling-weights w "
    "--checks --json --save grouped --report r --max-iterations 5",
    "ifa wide --repeats separate --constraints rules --items a,b,c,d,e,f --types f=normal "
    "--loading-prior 1,2 --max-iterations 5 --checks",
    "ifa wide --repeats first --anchor published --group g --bias d --checks --max-iterations 3",
    "ifa fixed --target q --max-iterations 3 --items a,b,c,d,e,f",
    "ifa fixed --factors 1..2 --max-iterations 3 --checks",
    "ifa log --long user,question,correct,when --repeats first --group g --drop-incomplete",
    "ifa log --repeats all --model 1pl --link probit --no-se",
    "ifa records --json --no-se --keep id",
    "ifa options --json --no-se --save keyed",
    "ifa options --key key --no-se --max-iterations 3",
    "ifa turned --transpose --model 1pl --no-se",
    "ifa lines --model 1pl --no-se",
    "ifa utf16 --model 1pl --no-se",
    "lca wide --repeats first --classes 2 --starts 1 --group g --covariates age --json --checks "
    "--report r --scores s --max-iterations 9",
    "lca options --classes 1..2 --starts 1 --bootstrap 1 --key none --json --max-iterations 9",
    "lca options --q q --rules a=dina --prerequisites one:two --validate-q v --checks --starts 1 "
    "--save skills --report r --max-iterations 9",
    "lca options --q q --rules auto --prior 1 --starts 1 --json",
    "lca wide --repeats first --q steps --sequential --starts 1 --json --group g --max-iterations "
    "9",
    "score one wide --json --keep town",
    "score grouped wide",
    "score keyed options",
    "score published wide --first-code 0 --repeats first",
    "score grouped --json",
    "score skills",
    "simulate grouped --persons 3 --latent --json",
    "simulate one wide --draws 2",
    "adapt one --length 3 --persons 4 --bank bank --quotas x=1,y=2",
    "simulate one --precision 0.5 --each-length 1..3 --least-change 0.01 --persons 4 --report r",
    "ifa log --repeats all --model 1pl --save played --score-scale T",
    "recalibrate played log --long user,question,correct,when --save again --json",
    "lca options --classes 1..2 --starts 1 --key none --max-iterations 9 --report r",
    "adapt skills --confidence 0.7 --persons 4 --json",
    "link one published --save linked --parameters p --json",
    "compare one two --nested",
    "sem wide --repeats first --syntax paths --checks --save structure --scores s --report r",
    "sem wide --repeats first --syntax factor --group g --equal ladder --max-iterations 4",
    "sem wide --repeats first --syntax factor --model graded --json --max-iterations 2",
    "score structure wide --repeats first",
    "ifa wide --repeats first --items a,b,c,d,e,f --model pcm --design features --json --checks",
    "ifa wide --items a,b,c --model pcm --facets town --save rated --scores s --json",
    "score rated wide",
    "ifa wide --repeats first --items a,b,c,d --cluster town,g --strata w --covariates total "
    "--categorical total --max-iterations 3 --json --save drawn",
    "simulate drawn wide --wide --draws 2",
    "lca wide --repeats first --items a,b,age --types age=normal,b=count --outcomes total --group "
    "g --classes 2 --starts 2 --save profiles --scores s --report r",
    "lca wide --repeats first --items age,total --model normal --classes 1..2 --starts 1 "
    "--bootstrap 1 --json",
    "score profiles wide --repeats first",
    "ifa --help"};

/* Fails the given allocation. Returns how many were made. */
static size_t starve(const pantry *p, const char *text, size_t which) {
  ration r = {which, 0, 0};
  usp_memory memory = {.allocate = allocate_ration, .release = release_ration, .context = &r};
  usp_options options = usp_defaults();
  usp_reply *reply;
  options.memory = &memory;
  const usp_status status = ask_with(p, text, &options, &reply);
  if (!CHECK(status == (which == SIZE_MAX ? USP_OK : USP_ERROR_MEMORY)))
    printf("  allocation %lu of %s: %s\n", (unsigned long)which, text, test_error.message);
  usp_reply_destroy(reply);
  CHECK(r.n_held == 0);
  return r.n_given;
}

static void every_request_survives_running_out_of_memory(void) {
  pantry p = {.n = 0};
  stock_surveys(&p);
  for (size_t i = 0; i < COUNT(requests) && !test_failed; i++) {
    const size_t n_inputs = p.n, n = starve(&p, requests[i], SIZE_MAX);
    for (size_t which = i % (1 + n / STARVED_ALLOCATIONS); which < n;
         which += 1 + n / STARVED_ALLOCATIONS)
      starve(&p, requests[i], which);
    ask(&p, requests[i]);
    for (size_t k = p.n; k-- > n_inputs;) /* only the models are kept */
      if (!p.at[k].name[1]) p.at[k] = p.at[--p.n];
  }
}

static void a_request_gives_the_same_in_a_block_and_in_parts(void) {
  static const char text[] = "ifa log --repeats all --json --no-se";
  pantry p = {.n = 0};
  usp_memory block = usp_block(NEW(char, 6000001) + 1, 6000000);
  usp_options options = usp_defaults();
  usp_request request;
  usp_reply *reply;
  stock_surveys(&p);
  usp_request_init(&request, sizeof request);
  request.text = text, request.inputs = p.at, request.n_inputs = p.n;
  options.memory = &block, options.n_threads = 3, options.run_tasks = run_backwards;
  MUST(usp_answer_request(&request, &options, 1, &reply, &test_error));
  CHECK(strcmp(reply->text, ask(&p, text)) == 0 && reply->n_warnings > 0 &&
        strstr(reply->warnings[0], "as a log"));
  usp_reply_destroy(reply);
  CHECK(block.used == 0);
}

static bool cancel_soon(void *context, const usp_result *result) {
  ++*(int *)context;
  return result->iterations < 2;
}

static void a_request_can_be_cancelled_or_refused(void) {
  static const struct {
    const char *text;
    usp_status status;
    const char *words;
  } refusals[] = {{"", USP_ERROR_ARGUMENT, "name a command"},
                  {"ifa 'fixed", USP_ERROR_ARGUMENT, "never closes"},
                  {"ifa fixed --factors x", USP_ERROR_ARGUMENT, "--factors takes"},
                  {"ifa fixed --save x --scores x", USP_ERROR_ARGUMENT, "two outputs"},
                  {"ifa nothing", USP_ERROR_DATA, "no input 'nothing'"},
                  {"ifa wide", USP_ERROR_DATA, "is repeated"}};
  pantry p = {.n = 0};
  usp_options options = usp_defaults();
  usp_reply *reply;
  int n_calls = 0;
  stock_surveys(&p);
  for (size_t i = 0; i < COUNT(refusals); i++) {
    REFUSED(ask_with(&p, refusals[i].text, NULL, &reply), refusals[i].status, refusals[i].words);
    CHECK(strstr(reply->message, refusals[i].words) && reply->text_size == 0);
    usp_reply_destroy(reply);
  }
  options.progress = cancel_soon, options.progress_context = &n_calls;
  MUST(ask_with(&p, "ifa fixed --json --save model", &options, &reply));
  CHECK(reply->outcome == USP_CANCELLED && n_calls == 2 &&
        reply->text_size + reply->n_outputs == 0 && !*reply->message);
  usp_reply_destroy(reply);
  MUST(ask_with(&p, "ifa fixed --max-iterations 1", NULL, &reply));
  CHECK(reply->outcome == USP_HIT_LIMIT && strstr(reply->text, "Loadings"));
  usp_reply_destroy(reply);
}

static const test door_tests[] = {TEST(numbers_are_written_and_read_as_the_c_library_does),
                                  TEST(the_front_door_fits_lsat_from_bytes_and_from_columns),
                                  TEST(every_request_survives_running_out_of_memory),
                                  TEST(a_request_gives_the_same_in_a_block_and_in_parts),
                                  TEST(a_request_can_be_cancelled_or_refused),
                                  {NULL, NULL}};
