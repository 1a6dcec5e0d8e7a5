"""Figures and tables, for `mpilv plot`, `export` and `report` and for the drawing functions.

report       the HTML page
catalog      a view by its name, and its table and figure from a user's options
selection    `--at KEY=VALUE`
ensembles    the views of lattice runs
records      those of clusters, spreading, interfaces, fronts and users' observables
scaling      those of moments, their crossings, and fitted laws
rare         those of weighted ensembles
surveys      the views of surveys
view         what a view is
estimates    how those of lattice runs are drawn
densities    densities over time, in phase space and across a border
snapshots    figures and movies of lattices
frames       one realization's lattices as pictures
occupancy    the figure of where runs hold a species
geotiff      that, or a snapshot, for a GIS
landscape    a job's maps alone
ground       the classes, blocked sites and walls under a picture
coordinates  a picture in its map's coordinates
layouts      an estimate's dimensions as panels and curves
curves       an estimate on one pair of axes
long_series  those with more samples than pixels
captions     what they say of it, and of the runs left out
legends      where they stand
fonts        for names in other scripts
style        colours, labels and sizes
files        writing outputs, and CSV
"""
