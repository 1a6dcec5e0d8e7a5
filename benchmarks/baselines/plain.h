/* What the baselines share: options as key=value, a generator, a periodic L x L lattice, and
 * one line of output. They record only the mean density of the first species. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef struct {
    int x, y;
} Place;

static char **arguments;
static int side, sites, steps, *wrapped;
static uint64_t generator[4];

static double option(const char *key, double otherwise) {
    size_t length = strlen(key);
    for (char **each = arguments + 1; *each; each++)
        if (!strncmp(*each, key, length) && (*each)[length] == '=') return atof(*each + length + 1);
    return otherwise;
}

static inline uint64_t rotated(uint64_t x, int k) { return x << k | x >> (64 - k); }

/* xoshiro256++ */
static inline uint64_t bits(void) {
    uint64_t *s = generator, word = rotated(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3];
    s[2] ^= shifted, s[3] = rotated(s[3], 45);
    return word;
}

static inline double uniform(void) { return (int64_t)(bits() >> 11) * 0x1p-53; }
static inline int below(int n) { return (bits() >> 32) * n >> 32; }
static inline int at(Place p) { return p.x * side + p.y; }

static inline Place anywhere(void) {
    uint64_t word = bits();
    return (Place){(word >> 32) * side >> 32, (word & 0xFFFFFFFF) * side >> 32};
}

static inline Place beside(Place p, int direction) {
    static const int dx[] = {1, -1, 0, 0}, dy[] = {0, 0, 1, -1};
    return (Place){wrapped[p.x + dx[direction]], wrapped[p.y + dy[direction]]};
}

static inline Place neighbour(Place p) { return beside(p, bits() >> 62); }

static void set_up(char **argv) {
    arguments = argv;
    side = option("L", 256), sites = side * side, steps = option("steps", 100);
    wrapped = (int *)malloc((side + 2) * sizeof(int)) + 1;
    for (int x = -1; x <= side; x++) wrapped[x] = (x + side) % side;
    int seed = option("seed", 1);
    for (int k = 0; k < 4; k++) generator[k] = 0x9E3779B97F4A7C15 * (k + 1) + seed;
    for (int k = 0; k < 64; k++) bits();
}

static inline int count_of(int state, const uint8_t *lattice) {
    int count = 0;
    for (int i = 0; i < sites; i++) count += lattice[i] == state;
    return count;
}

static inline double seconds_since(clock_t began) {
    return (double)(clock() - began) / CLOCKS_PER_SEC;
}

/* `counted` is the sum of the first species' counts after each step. */
static inline void report(double picks, clock_t began, double counted) {
    printf("%.0f %g %g\n", picks, seconds_since(began), counted / steps / sites);
}
