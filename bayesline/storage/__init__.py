"""Files: tables as people save them, model files, and netCDF."""
