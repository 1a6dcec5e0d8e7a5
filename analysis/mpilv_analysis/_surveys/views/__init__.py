"""The figures and tables of survey files."""

from mpilv_analysis._surveys.views import floquet, meanfield, orbits, pde

VIEWS = (*meanfield.VIEWS, *floquet.VIEWS, *orbits.VIEWS, *pde.VIEWS)
