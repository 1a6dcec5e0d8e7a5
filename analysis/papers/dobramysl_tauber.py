"""Dobramysl and Täuber, Phys. Rev. Lett. 110, 048105 (2013): Figs. 1 to 4."""

from common.command import main
from common.study import Paper
from dobramysl_tauber_parts import efficacies, other_rules, variability

PAPER = Paper.of("dobramysl-tauber-2013", efficacies, other_rules, variability)

if __name__ == "__main__":
    main(PAPER, __doc__)
