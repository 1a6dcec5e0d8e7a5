"""Estimates from results, with their errors: what `[until]` and the analysis share.

Quantities at one sweep point:
    lifetimes         mean and median extinction times
    chances           the chance of an extinction
    precision         how well each quantity of `[until]` is known
    weights           that chance from weighted ensembles, and when not to believe them
    weighted_lifetimes  their mean time

Reading:
    jobs              the job behind a dataset
    datasets          what a dataset must hold, and its labels
    counting          which runs count, and the tallies of those that do not
    runs              those at one sweep point, a block at a time
    points            an estimator at each point of a sweep
    series            each run's densities over a window, and their mean
    folding           many small points as one
    options           checks of keywords

Errors:
    bundles           which runs are independent
    means             standard errors, in one pass
    groups            jackknife and bootstrap
    life_tables       survival curves, with censoring and competing extinctions
    intervals         95 % intervals
    tables            the form of a result, and `NoAnswer`
"""
