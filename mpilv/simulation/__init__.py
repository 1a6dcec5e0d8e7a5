"""Runs realizations: it joins an engine, a schedule and observables, and names none of them.

ensemble     a job as a workload: its layout and its tasks
plan         all that the realizations of one sweep point share
outline      what the layout needs of it, once for points that are alike
realization  realizations from their start to their end
endings      when each loses a species, and stops
states       one realization that hands its states to Python
timed        realizations in a dry run
weighted     weighted ensembles, for rare extinctions
costs        what a job would cost on each schedule, with a `pilot` of how its runs go
"""
