/* Glauber's rule at temperature T, one random site at a time. All spins start up. */
#include "plain.h"

int main(int argc, char **argv) {
    set_up(argv);
    double flips[2][5], counted = 0; /* by a spin, and its neighbours that are up */
    for (int n = 0; n <= 4; n++) {
        flips[1][n] = 1 / (1 + exp(2 * (2 * n - 4) / option("T", 2)));
        flips[0][n] = 1 - flips[1][n];
    }
    uint8_t *up = memset(malloc(sites), 1, sites);

    clock_t began = clock();
    for (int step = 0; step < steps; step++) {
        for (int pick = 0; pick < sites; pick++) {
            Place here = anywhere();
            int n = 0;
            for (int way = 0; way < 4; way++) n += up[at(beside(here, way))];
            up[at(here)] ^= uniform() < flips[up[at(here)]][n];
        }
        counted += count_of(1, up);
    }
    report((double)steps * sites, began, counted);
}
