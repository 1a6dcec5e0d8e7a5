/* Glauber's rule at temperature T, for all sites at once. All spins start up.
 * With vector=1 a row is computed in a form that the compiler can turn into vector instructions. */
#include "plain.h"

enum { STREAMS = 16, BATCH = 4 * STREAMS };

/* By its neighbours that are up, the chance that a spin is up next, whatever it is now. */
static double chances[5];
static uint16_t limit[5];
static uint64_t streams[4][STREAMS];

static void plain_row(uint8_t *next, uint8_t *above, uint8_t *row, uint8_t *under) {
    for (int y = 0; y < side; y++)
        next[y] = uniform() < chances[above[y] + under[y] + row[y - 1] + row[y + 1]];
}

/* Several generators side by side give each site 16 bits, and comparisons replace the table. */
static void vector_row(uint8_t *restrict next, uint8_t *above, uint8_t *row, uint8_t *under) {
    uint64_t words[side / 4 + STREAMS], (*s)[STREAMS] = streams;
    uint16_t draws[side];
    for (int batch = 0; batch * BATCH < side; batch++)
#pragma GCC unroll 1
        for (int k = 0; k < STREAMS; k++) {
            uint64_t shifted = s[1][k] << 17;
            words[batch * STREAMS + k] = rotated(s[0][k] + s[3][k], 23) + s[0][k];
            s[2][k] ^= s[0][k], s[3][k] ^= s[1][k], s[1][k] ^= s[2][k], s[0][k] ^= s[3][k];
            s[2][k] ^= shifted, s[3][k] = rotated(s[3][k], 45);
        }
    memcpy(draws, words, sizeof draws);
    for (int y = 0, end = side; y < end; y++) {
        uint8_t up = above[y] + under[y] + row[y - 1] + row[y + 1];
        uint16_t own = 0;
        for (int n = 0; n <= 4; n++) own |= -(up == n) & limit[n];
        next[y] = draws[y] < own;
    }
}

int main(int argc, char **argv) {
    set_up(argv);
    for (int n = 0; n <= 4; n++) chances[n] = 1 / (1 + exp(2 * (4 - 2 * n) / option("T", 2)));
    for (int n = 0; n <= 4; n++) limit[n] = fmin(0x10000 * chances[n] + 0.5, 0xFFFF);
    for (int k = 0; k < 4 * STREAMS; k++) streams[k / STREAMS][k % STREAMS] = bits();
    int vector = option("vector", 0), width = side + 2; /* A row has a copy of each of its ends. */
    uint8_t *old = memset(malloc(side * width), 1, side * width), *new = malloc(side * width);
    double counted = 0;

    clock_t began = clock();
    for (int step = 0; step < steps; step++) {
        for (int x = 0; x < side; x++) {
            uint8_t *next = new + x * width + 1, *first = old + 1;
            (vector ? vector_row : plain_row)(next, first + wrapped[x - 1] * width,
                                              first + x * width, first + wrapped[x + 1] * width);
            next[-1] = next[side - 1], next[side] = next[0];
            uint16_t up = 0;
            for (int y = 0; y < side; y++) up += next[y];
            counted += up;
        }
        uint8_t *spare = old;
        old = new, new = spare;
    }
    report((double)steps * sites, began, counted);
}
