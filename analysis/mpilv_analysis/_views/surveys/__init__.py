"""The figures and tables of survey files.

meanfield  trajectories
floquet    resonance tongues and multipliers
orbits     bifurcation diagrams, periods and Lyapunov exponents
pde        spatial structure
shared     what they have in common
"""

from dataclasses import replace

from mpilv_analysis._views.surveys import floquet, meanfield, orbits, pde

_KINDS = {"meanfield": meanfield, "floquet": floquet, "orbits": orbits, "pde": pde}
VIEWS = tuple(replace(view, kind=kind) for kind, each in _KINDS.items() for view in each.VIEWS)
