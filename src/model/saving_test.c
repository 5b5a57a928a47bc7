/* Saved models. The .usp files beside this one must load in every release, on every
   machine, and save again to the same bytes. */
#include "../testing/surveys.h"

static unsigned char *read_fixture(const char *path, size_t *size) {
  unsigned char *bytes = NEW(unsigned char, 4096);
  FILE *file = fopen(path, "rb");
  if (!CHECK(file != NULL)) exit(1);
  *size = fread(bytes, 1, 4096, file);
  CHECK(fclose(file) == 0);
  return bytes;
}

static usp_model *load_fixture(const char *path) {
  size_t size, again;
  const unsigned char *bytes = read_fixture(path, &size);
  usp_model *model;
  MUST(usp_model_load(bytes, size, NULL, &model, &test_error));
  const unsigned char *saved = saved_bytes(model, &again);
  CHECK(again == size && memcmp(bytes, saved, size) == 0);
  return model;
}

static void version_1_models_load_whole(void) {
  usp_model *model = load_fixture("src/model/version1_factors.usp");
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  CHECK(!usp_lca_parameters_of(model) && p->n_factors == 2 && p->codebook->n_items == 4 &&
        p->codebook->max_categories == 3);
  CHECK(strcmp(p->codebook->names[1], "h\xc3\xa9t\xc3\xa9ro") == 0 &&
        strcmp(p->factor_names[1], "space") == 0 &&
        strcmp(usp_shape_of(model)->note, "a note") == 0);
  CHECK(p->codebook->codes[3] == -2 && p->codebook->n_categories[3] == 1 &&
        p->types[1] == USP_GPCM && p->types[2] == USP_3PL);
  CHECK(p->loadings[3] == -0.75 && p->intercepts[1] == -1.25 && p->guessing[2] == 0.125 &&
        p->correlation[1] == 0.5);
  usp_model_destroy(model);
  model = load_fixture("src/model/version1_classes.usp");
  const usp_lca_parameters *c = usp_lca_parameters_of(model);
  CHECK(c->n_skills == 1 && !c->codebook->names && strcmp(c->skill_names[0], "add") == 0 &&
        c->proportions[1] == 0.75 && c->probabilities[7] == 0.875);
  usp_model_destroy(model);
}

static void version_2_models_load_whole(void) {
  usp_model *model = load_fixture("src/model/version2_groups.usp");
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  const usp_background *b = p->background;
  CHECK(b == usp_shape_of(model)->background && b->n_groups == 2 && b->reference == 1 &&
        b->n_covariates == 1);
  CHECK(strcmp(b->group_names[1], "south") == 0 && strcmp(b->covariate_names[0], "year") == 0 &&
        strcmp(p->codebook->names[2], "c") == 0);
  CHECK(b->shares[0] == 0.25 && b->centres[0] == 2000 && b->usual[0] == 2004);
  CHECK(p->means[1] == -0.5 && p->covariances[1] == 0.75 && p->coefficients[0] == 0.125 &&
        p->intercept_bias[2] == 0.625 && p->loading_bias[5] == -0.25);
  usp_model_destroy(model);
}

static void version_2_item_types_load_whole(void) {
  usp_model *model = load_fixture("src/model/version2_types.usp");
  const usp_ifa_parameters *p = usp_ifa_parameters_of(model);
  CHECK(!p->background && p->types[0] == USP_4PL && p->types[1] == USP_NOMINAL &&
        p->types[2] == USP_NORMAL);
  CHECK(p->ceilings[0] == 0.875 && p->slopes[2] == -0.5 && p->slopes[3] == 2 &&
        p->residual_variances[2] == 2500 && p->intercepts[4] == 700);
  CHECK(p->codebook->continuous[2] && !p->codebook->continuous[1]);
  usp_model_destroy(model);
}

static void version_2_classes_and_skills_load_whole(void) {
  usp_model *model = load_fixture("src/model/version2_classes.usp");
  const usp_model *given = model;
  const double age = 48, latent[20] = {0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};
  double chances[3] = {0};
  CHECK(strcmp(usp_shape_of(model)->background->group_names[1], "south") == 0 &&
        usp_lca_parameters_of(model)->proportions[0] == 0.5);
  MUST(usp_model_given(model, 0, &age, temporary(usp_given_size(model), 1), &given, &test_error));
  NEAR(usp_lca_parameters_of(given)->proportions[1], logistic(1 - log(3.0)), 1e-12);
  usp_model_destroy(model);
  model = load_fixture("src/model/version2_skills.usp");
  const usp_skill_parameters *p = usp_skill_parameters_of(model);
  CHECK(p->n_skills == 20 && p->n_steps == 3 && p->intercepts[0] == 0.5 && p->loadings[19] == 1.5);
  MUST(usp_probabilities(model, 1, latent, chances, &test_error));
  CHECK(chances[0] == 0.5 && chances[1] == 0.1875 && chances[2] == 0.3125);
  usp_model_destroy(model);
}

static void damaged_and_newer_models_are_refused(void) {
  size_t size;
  unsigned char *bytes = read_fixture("src/model/version1_factors.usp", &size);
  usp_model *model;
  for (size_t i = 0; i < size; i++) {
    REFUSED(usp_model_load(bytes, i, NULL, &model, &test_error), USP_ERROR_FORMAT, "truncated");
    bytes[i] ^= 0x10;
    REFUSED(usp_model_load(bytes, size, NULL, &model, &test_error), USP_ERROR_FORMAT,
            i < 4    ? "not a usp model"
            : i < 8  ? "newer"
            : i < 16 ? "the model is"
                     : "checksum");
    bytes[i] ^= 0x10;
  }
  CHECK(model == NULL);
}

static const test saving_tests[] = {
    TEST(version_1_models_load_whole),          TEST(version_2_models_load_whole),
    TEST(version_2_item_types_load_whole),      TEST(version_2_classes_and_skills_load_whole),
    TEST(damaged_and_newer_models_are_refused), {NULL, NULL}};
