"""The estimators that `mpilv_analysis` exports. They build on `mpilv.estimates`.

Estimators:
    densities         over time, over a late window, across a border
    occupancy         the share of runs that hold a species on each site
    oscillations      spectra, the leading period
    subharmonics      of the forcing
    relaxation        the fit of a damped oscillation
    temporal          two-time correlations
    spatial           equal-time correlations
    lengths           read from those
    extinction        survival, and the chances and times of extinction
    rare              the distribution of counts in weighted ensembles
    thresholds        crossings along a sweep
    moments           of densities, for finite-size scaling
    scaling           crossings between sizes, power laws and exponentials
    traits            efficacies
    clusters          cluster sizes, interface densities; `zipf` fits a power law to sizes
    spreading         from a seed, the decay of a density, and their exponents
    fronts            profiles along the first axis, and their speed
    differences       of any of these, between scenarios
    custom            the user's own observables

Shared:
    sweeps            the axes of a sweep, and the numbers that change along them
    zipf              the power law that is fitted to cluster sizes
"""
