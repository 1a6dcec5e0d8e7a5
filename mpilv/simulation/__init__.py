"""Private. Joins models, kernels and observables into the tasks of an ensemble."""
