"""The numerics of the deterministic models, for surveys and for the analysis.

Rate equations:
    equations      what an integrator needs of any model, and which models have none
    mass_action    those of one individual per site
    reactions      those of any number per site
    traits         those of binned efficacies
    predator_prey  the forced and the square-wave model, as one table of seasons
    trajectories   their integration, season by season
    fixed_points   where they stand still, and the stability there

Periodic orbits:
    taylor         a Taylor-series integrator, with its linearisation
    period_map     the map through one period of the forcing
    shooting       Newton's method on that map, and Floquet multipliers
    equilibria     many points at once, for maps of the tongues

Reaction-diffusion:
    fields         Strang splitting of the next two
    runge_kutta    the reactions' steps at many points
    diffusion      the Fourier propagator
    patterns       starts and spectra

Shared:
    resumable      long computations as generators that a rank can pause
"""
