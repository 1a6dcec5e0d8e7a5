"""Mir, Stidham and Pleimling, Phys. Rev. E 105, 054401 (2022): Figs. 1 to 9."""

from common.command import main
from common.study import Paper
from mir_parts import decay, densities

PAPER = Paper.of("mir-stidham-pleimling-2022", densities, decay)

if __name__ == "__main__":
    main(PAPER, __doc__)
