/* Predators and prey, one to a site. A list of the individuals spares picks of empty sites. */
#include "plain.h"

enum { EMPTY, PREDATOR, PREY };
enum { HOP, DIE, HUNT, BREED };

int main(int argc, char **argv) {
    set_up(argv);
    double birth = option("birth", 0.1), death = option("death", 0.2), hop = option("hop", 1);
    double predation = option("predation", 1), picks = 0, counted = 0;
    uint8_t *lattice = malloc(sites);
    Place *everyone = malloc(sites * sizeof *everyone);
    int alive = 0;
    for (int x = 0; x < side; x++)
        for (int y = 0; y < side; y++) {
            everyone[alive] = (Place){x, y};
            lattice[alive++] = PREDATOR + below(2);
        }

    clock_t began = clock();
    for (int step = 0; step < steps; step++) {
        for (int left = alive; left && alive; left--, picks++) {
            Place *one = &everyone[below(alive)], there = neighbour(*one);
            uint8_t *own = &lattice[at(*one)], *other = &lattice[at(there)];
            double chance = uniform();
            switch (below(4)) {
            case HOP:
                if (chance < hop && *other == EMPTY) *other = *own, *own = EMPTY, *one = there;
                break;
            case DIE:
                if (chance < death && *own == PREDATOR) *own = EMPTY, *one = everyone[--alive];
                break;
            case HUNT:
                if (chance < predation && *own == PREDATOR && *other == PREY) *other = PREDATOR;
                break;
            case BREED:
                if (chance < birth && *own == PREY && *other == EMPTY)
                    *other = PREY, everyone[alive++] = there;
            }
        }
        counted += count_of(PREDATOR, lattice);
    }
    report(picks, began, counted);
}
