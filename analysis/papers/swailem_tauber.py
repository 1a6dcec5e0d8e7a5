"""Swailem and Täuber, Phys. Rev. E 107, 064144 (2023): Figs. 2 to 20."""

from common.command import main
from common.study import Paper
from swailem_tauber_parts import correlations, densities, doubling, extinction, mean_field

PAPER = Paper.of("swailem-tauber-2023", mean_field, doubling, densities, extinction, correlations)

if __name__ == "__main__":
    main(PAPER, __doc__)
