/* The (3,1) game, without habitats. */
#include "plain.h"

enum { EMPTY };
/* By row, the actor: on the empty site, and on its prey. */
static const uint8_t acts_on[4][4] = {{0, 0, 0, 0}, {1, 0, 1, 0}, {1, 0, 0, 1}, {1, 1, 0, 0}};

int main(int argc, char **argv) {
    set_up(argv);
    double predation = option("predation", 0.75), counted = 0;
    uint8_t *lattice = malloc(sites);
    for (int i = 0; i < sites; i++) lattice[i] = below(4);

    clock_t began = clock();
    for (int step = 0; step < steps; step++) {
        for (int pick = 0; pick < sites; pick++) {
            Place here = anywhere();
            int i = at(here), j = at(neighbour(here));
            if (lattice[i] == lattice[j]) continue;
            int first_acts = acts_on[lattice[i]][lattice[j]];
            uint8_t *actor = &lattice[first_acts ? i : j], *target = &lattice[first_acts ? j : i];
            uint8_t species = *actor, met = *target;
            if (uniform() < predation) *target = met == EMPTY ? species : EMPTY;
            else *actor = met, *target = species;
        }
        counted += count_of(1, lattice);
    }
    report((double)steps * sites, began, counted);
}
