/* Predators and prey under a capacity that is 1 for 50 steps, and then 10 for 50. */
#include "plain.h"

typedef struct {
    uint8_t predators, prey;
} Site;

int main(int argc, char **argv) {
    set_up(argv);
    double birth = option("birth", 0.1), death = option("death", 0.1);
    double predation = option("predation", 0.1), picks = 0, counted = 0;
    Site *lattice = calloc(sites, sizeof *lattice);
    Place *occupied = malloc(sites * sizeof *occupied);
    int predators = sites / 2, prey = sites / 2, listed = 0;
    for (int k = 0; k < predators + prey; k++) {
        Place here = anywhere();
        Site *site = &lattice[at(here)];
        if (site->predators + site->prey == 0) occupied[listed++] = here;
        if (k < predators) site->predators++;
        else site->prey++;
    }

    clock_t began = clock();
    for (int step = 0; step < steps; step++) {
        int capacity = step % 100 < 50 ? 1 : 10;
        for (int left = predators + prey; left && listed; left--, picks++) {
            int entry = below(listed);
            Place there = neighbour(occupied[entry]);
            Site *site = &lattice[at(occupied[entry])], *other = &lattice[at(there)];
            if (site->predators) {
                int caught = 0;
                for (int k = other->prey; k; k--) caught += uniform() < predation;
                other->prey -= caught, other->predators += caught;
                prey -= caught, predators += caught;
                if (uniform() < death) {
                    site->predators--, predators--;
                    if (site->predators + site->prey == 0) occupied[entry] = occupied[--listed];
                }
            }
            if (uniform() < birth && site->prey && other->predators + other->prey < capacity) {
                if (other->predators + other->prey == 0) occupied[listed++] = there;
                other->prey++, prey++;
            }
        }
        counted += predators;
    }
    report(picks, began, counted);
}
