/* The lifetime of the contact process on up to 256 sites, by weighted ensembles. The defaults of
 * `resamplings`, `walkers` and `bins` were tuned for L = 12 and birth = 2.4.
 * Prints the picks, the seconds, the lifetime, its error, and the steps of all walkers together. */
#include "plain.h"

enum { MOST_SITES = 256, MOST_WALKERS = 8192 };

typedef struct {
    double weight;
    int count, next; /* the next walker in its bin, or -1 */
    uint8_t occupied[MOST_SITES];
} Walker;

static Walker pools[2][MOST_WALKERS];
static uint8_t neighbours[MOST_SITES][4];

/* Of a site's picks, the share `dies` are deaths and the rest are births. */
static void advance(Walker *walker, int picks, double dies) {
    uint8_t *occupied = walker->occupied;
    for (uint32_t limit = dies * 0x1p32; picks; picks--) {
        uint64_t word = bits();
        int i = (word >> 34) * sites >> 30, j = neighbours[i][word >> 32 & 3];
        uint8_t born = ((uint32_t)word >= limit) & occupied[i]; /* A branch would be slower. */
        occupied[i] = born, occupied[j] |= born;
    }
    walker->count = count_of(1, occupied);
}

/* Draws `walkers` of equal weight from each bin, systematically. Returns how many there are. */
static int resample(Walker *new, Walker *old, int size, double bins, int walkers) {
    int last = bins * sqrt(sites), first[last + 1], made = 0;
    double weights[last + 1];
    for (int bin = 0; bin <= last; bin++) first[bin] = -1, weights[bin] = 0;
    for (int k = 0; k < size; k++) {
        if (!old[k].count) continue;
        int bin = bins * sqrt(old[k].count);
        old[k].next = first[bin], first[bin] = k, weights[bin] += old[k].weight;
    }
    for (int bin = 0; bin <= last; bin++) {
        double share = weights[bin] / walkers, ahead = share * uniform();
        for (int k = first[bin]; k >= 0; k = old[k].next)
            for (ahead -= old[k].weight; ahead < 0; ahead += share)
                new[made] = old[k], new[made++].weight = share;
    }
    return made;
}

int main(int argc, char **argv) {
    set_up(argv);
    int realizations = option("realizations", 20), walkers = option("walkers", 20);
    double birth = option("birth", 2.4), bins = option("bins", 4);
    if (sites > MOST_SITES || walkers * (bins * side + 1) >= MOST_WALKERS) return 2;
    int picks = (birth + 1) * sites / option("resamplings", 8);
    double lasts = picks / ((birth + 1) * sites), moves = 0, sum = 0, squares = 0;
    int moments = steps / lasts, settled = moments / 4;
    for (int i = 0; i < 4 * sites; i++)
        neighbours[i / 4][i % 4] = at(beside((Place){i / 4 / side, i / 4 % side}, i % 4));

    clock_t began = clock();
    for (int realization = 0; realization < realizations; realization++) {
        pools[0][0].weight = 1, memset(pools[0][0].occupied, 1, sites);
        double lost = 0, at_risk = 0;
        for (int moment = 0, size = 1; moment < moments; moment++) {
            Walker *pool = pools[moment % 2];
            for (int k = 0; k < size; k++, moves++) {
                advance(&pool[k], picks, 1 / (birth + 1));
                if (moment < settled) continue;
                at_risk += pool[k].weight * lasts;
                if (!pool[k].count) lost += pool[k].weight;
            }
            size = resample(pools[1 - moment % 2], pool, size, bins, walkers);
        }
        sum += lost / at_risk, squares += pow(lost / at_risk, 2);
    }
    double rate = sum / realizations;
    double error = sqrt((squares / realizations - rate * rate) / (realizations - 1));
    printf("%.0f %g %g %g %g\n", moves * picks, seconds_since(began), 1 / rate,
           error / (rate * rate), moves * lasts);
}
