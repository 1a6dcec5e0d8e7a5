"""Maps as people save them, and the masks, classes, rates and starts that jobs make of them.

`map`           what every reader of maps gives: values and no-data cells, in blocks of rows
`formats`       `open_map`, which chooses among the readers:
`arrays`        `.npy` files, and snapshots in earlier results
`images`        PNG, JPEG, plain TIFF and the like, through Pillow
`rasters`       GeoTIFF and other GIS formats, through rasterio; `netcdf` tells which way those lie
`grids`         Esri and GRASS ASCII grids
`tables`        CSV and other text tables; `text` has what all readers of text share
`columns`       such tables by the names of their columns, and one column as a series
`counts`        starts with a band or a column for each species
`meaning`       which values are inside a mask, and what a start holds; `tones` helps with pictures
`listing`       what every reader of networks gives, and how a file's numbers become sites
`edges`         networks as sorted pairs, from arrays and from:
`edge_formats`  MatrixMarket, Pajek, KONECT and other text that states its size
`edge_tables`   plain lists, in which `edge_columns` finds the sites
`keys`          from the value of a job's key to the array that the job owns
"""
