/* Prints one core's float32 GFLOP/s on independent fused multiply-adds. */
#include <stdio.h>
#include <time.h>

#ifdef __AVX512F__
enum { LANES = 16 };
#elif defined(__AVX__)
enum { LANES = 8 };
#else
enum { LANES = 4 };
#endif
enum { CHAINS = 12, ROUNDS = 100000000 };
typedef float Vector __attribute__((vector_size(4 * LANES)));

int main(void) {
    volatile float unknown = 0.5f;
    Vector factor = (Vector){0} + unknown, sums[CHAINS];
    for (int c = 0; c < CHAINS; c++) sums[c] = factor * (float)c;
    clock_t start = clock();
    for (int round = 0; round < ROUNDS; round++)
#pragma GCC unroll 12
        for (int c = 0; c < CHAINS; c++) sums[c] = sums[c] * factor + factor;
    for (int c = 0; c < CHAINS; c++) unknown += sums[c][0] * sums[c][LANES - 1];
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    printf("%f\n", 2e-9 * LANES * CHAINS * ROUNDS / seconds);
    return 0;
}
