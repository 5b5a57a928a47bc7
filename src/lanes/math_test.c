/* The lanes' elementary functions against libm. */
#include "../testing/check.h"

static double first_lane(usp_v_float x) { return (double)usp_v_lane(x, 0); }

static void lane_functions_match_libm(void) {
  for (int i = -8000; i <= 8000; i += 7) {
    const float x = (float)i / 100, power = (float)exp((double)x);
    NEAR(first_lane(usp_v_exp(usp_v_splat(x), 87)) / exp((double)x), 1,
         3e-7 + 1.2e-7 * fabs((double)x));
    NEAR(first_lane(usp_v_log(usp_v_splat(power))), log((double)power),
         2e-7 + 1.2e-7 * fabs((double)x));
    NEAR(first_lane(usp_v_inverse_root(usp_v_splat(power))) * sqrt((double)power), 1, 3e-7);
  }
}

static void a_long_product_does_not_underflow(void) {
  usp_v_product product = usp_v_empty_product();
  for (int i = 0; i < 5000; i++) usp_v_multiply(&product, usp_v_splat(1e-20F));
  NEAR(first_lane(usp_v_log_product(product)), 5000 * log(1e-20), 0.05);
}

static const test lane_tests[] = {
    TEST(lane_functions_match_libm), TEST(a_long_product_does_not_underflow), {NULL, NULL}};
