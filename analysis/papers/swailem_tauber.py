"""Swailem and Täuber, Phys. Rev. E 107, 064144 (2023): Figs. 2 to 20."""

from common.command import main
from swailem_tauber_parts import correlations, densities, mean_field

if __name__ == "__main__":
    main("swailem-tauber-2023", __doc__, [*mean_field.PARTS, *densities.PARTS, *correlations.PARTS])
