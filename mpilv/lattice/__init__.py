"""Geometry: which sites are neighbours, and in what order they are picked.

settings    the `[lattice]` table; `neighbourhoods` has the forms of its `neighbours`
offsets     neighbours within a radius or by list, and their weights
habitats    patterns and masks of sites
dilution    sites that each realization blocks at random
neighbours  a box of sites, and the moves within it
degrees     how many neighbours the sites have
border_bands  whether a site lies near a border, without dividing; and its moves there
stencils    visiting all of a site's neighbours
picks       sites and their neighbours from random words, 16 at a time
domain      one rank's rows, and what lies beyond them
"""
