/* Predators and prey in continuous time, by composition and rejection. Its picks are the events.
 *
 *     B -> 2 B @ 1,  2 B -> B @ 0.01,  A + B -> 2 A @ 0.05,  A -> 0 @ 0.5;  A hops at 1, B at 0.2
 */
#include "plain.h"

enum { GROUPS = 24, NONE = -1 };

typedef struct {
    int a, b, group, entry;
} Site;

/* Group g lists the sites whose rate is below 2^g, and `total` is the sum of those bounds. */
static Site *lattice;
static Place *members[GROUPS];
static int sizes[GROUPS], highest;
static double total;

static double bound(int group) { return 1 << group; }

static void regroup(Place place) {
    Site *site = &lattice[at(place)];
    double a = site->a, b = site->b;
    int rate = 1.5 * a + 1.2 * b + 0.01 * b * (b - 1) + 0.05 * a * b;
    int group = rate ? 32 - __builtin_clz(rate) : NONE, old = site->group;
    if (group == old) return;
    if (old != NONE) {
        Place last = members[old][--sizes[old]];
        members[old][lattice[at(last)].entry = site->entry] = last;
        total -= bound(old);
    }
    if (group != NONE) {
        members[group][site->entry = sizes[group]++] = place;
        total += bound(group);
        if (group > highest) highest = group;
    }
    site->group = group;
}

int main(int argc, char **argv) {
    set_up(argv);
    long predators = option("A", 18) * sites, prey = option("B", 10) * sites;
    double events = 0, counted = 0;
    lattice = calloc(sites, sizeof *lattice);
    for (int g = 0; g < GROUPS; g++) members[g] = malloc(sites * sizeof(Place));
    for (long k = 0; k < predators; k++) lattice[below(sites)].a++;
    for (long k = 0; k < prey; k++) lattice[below(sites)].b++;
    for (int i = 0; i < sites; i++) lattice[i].group = NONE, regroup((Place){i / side, i % side});

    clock_t began = clock();
    for (int step = 0; step < steps; step++) {
        for (double now = 0; total > 0 && (now -= log(1 - uniform()) / total) < 1;) {
            int group = highest;
            double x = total * uniform();
            while ((x -= sizes[group] * bound(group)) >= 0) group--;
            Place here = members[group][below(sizes[group])], there = here;
            Site *site = &lattice[at(here)];
            double a = site->a, b = site->b;
            x = bound(group) * uniform();
            if ((x -= a) < 0) site->a--, lattice[at(there = neighbour(here))].a++;
            else if ((x -= b) < 0) site->b++;
            else if ((x -= 0.05 * a * b) < 0) site->a++, site->b--, predators++;
            else if ((x -= 0.5 * a) < 0) site->a--, predators--;
            else if ((x -= 0.2 * b) < 0) site->b--, lattice[at(there = neighbour(here))].b++;
            else if ((x -= 0.01 * b * (b - 1)) < 0) site->b--;
            else continue;
            regroup(here);
            if (at(there) != at(here)) regroup(there);
            events++;
        }
        counted += predators;
    }
    report(events, began, counted);
}
