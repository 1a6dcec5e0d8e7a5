"""The sequential schedule: exact random-sequential dynamics on one rank."""

from collections.abc import Iterator, Mapping

import numpy as np

from mpilv.kernels.clock import IN_STEP
from mpilv.simulation.population import Population


class Sequential:
    def __init__(self, population: Population) -> None:
        self.population = population

    def begin(self) -> None:
        """Count the start."""
        population = self.population
        population.counts[:] = population.tally(True)[:-2]

    def run(self, time: int, phases: np.ndarray, log: np.ndarray) -> int:
        """Work for a while. Return how many steps were completed, with their counts in `log`."""
        return self.population.run_steps(phases, log)

    @property
    def in_step(self) -> bool:
        return bool(self.population.clock[IN_STEP])

    @property
    def past_limit(self) -> bool:
        return self.population.past_limit

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from self.population.state().items()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.population.set_state(saved)
