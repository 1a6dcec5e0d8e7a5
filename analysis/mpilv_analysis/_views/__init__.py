"""The figures, tables and report behind `mpilv plot`, `export` and `report`."""
