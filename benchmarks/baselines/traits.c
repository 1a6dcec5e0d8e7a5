/* Predators and prey with inherited efficacies, on sites that differ. Everyone hops. */
#include "plain.h"

enum { NOBODY = -1 };

/* The prey of a site are chained through `previous` and `next`. Predators need no chain. */
typedef struct {
    Place place;
    float efficacy;
    int is_prey, previous, next;
} Individual;

static Individual *everyone;
static int *first_prey;

/* By Marsaglia's polar method, which gives two at a time. */
static double gaussian(void) {
    static double spare;
    double u = spare, v, square;
    spare = 0;
    if (u) return u;
    do u = 2 * uniform() - 1, v = 2 * uniform() - 1, square = u * u + v * v;
    while (square >= 1);
    double scale = sqrt(-2 * log(square) / square);
    spare = v * scale;
    return u * scale;
}

static double around(double centre, double width) {
    if (width == 0) return centre;
    if (isinf(width)) return uniform();
    for (;;) {
        double value = centre + width * gaussian();
        if (value >= 0 && value <= 1) return value;
    }
}

static inline void put(int k, Place place, int is_prey, float efficacy) {
    everyone[k] = (Individual){place, efficacy, is_prey, NOBODY, NOBODY};
    if (!is_prey) return;
    int next = everyone[k].next = first_prey[at(place)];
    if (next != NOBODY) everyone[next].previous = k;
    first_prey[at(place)] = k;
}

static inline Individual take(int k) {
    Individual one = everyone[k];
    if (!one.is_prey) return one;
    if (one.previous == NOBODY) first_prey[at(one.place)] = one.next;
    else everyone[one.previous].next = one.next;
    if (one.next != NOBODY) everyone[one.next].previous = one.previous;
    return one;
}

int main(int argc, char **argv) {
    set_up(argv);
    double birth = option("birth", 0.5), death = option("death", 0.5), picks = 0, counted = 0;
    double mutation = option("mutation", 0), disorder = option("disorder", 0);
    double weight = option("site_weight", 0);
    int predators = sites, alive = 2 * sites;
    float *ground = malloc(sites * sizeof *ground);
    everyone = malloc(alive * sizeof *everyone), first_prey = malloc(sites * sizeof *first_prey);
    for (int i = 0; i < sites; i++) first_prey[i] = NOBODY, ground[i] = around(0.5, disorder);
    for (int k = 0; k < alive; k++) put(k, anywhere(), k >= predators, 0.5);

    clock_t began = clock();
    for (int step = 0, room = alive; step < steps && predators && predators < alive; step++) {
        if (room < 2 * alive) everyone = realloc(everyone, (room = 4 * alive) * sizeof *everyone);
        for (int left = alive; left && alive; left--, picks++) {
            int k = below(alive);
            Individual one = take(k);
            Place here = neighbour(one.place);
            put(k, here, one.is_prey, one.efficacy);
            if (one.is_prey) {
                if (uniform() < birth) put(alive++, here, 1, around(one.efficacy, mutation));
                continue;
            }
            for (int prey = first_prey[at(here)], next; prey != NOBODY; prey = next) {
                next = everyone[prey].next;
                double pair = (one.efficacy + everyone[prey].efficacy) / 2;
                if (uniform() < weight * ground[at(here)] + (1 - weight) * pair)
                    take(prey), put(prey, here, 0, around(one.efficacy, mutation)), predators++;
            }
            if (uniform() < death) {
                Individual last = take(--alive);
                if (k != alive) put(k, last.place, last.is_prey, last.efficacy);
                predators--;
            }
        }
        counted += predators;
    }
    report(picks, began, counted);
}
