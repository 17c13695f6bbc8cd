"""Opening the files that people have: text, NetCDF, and their coordinate systems."""
