"""`learn --dask`: workers read and shuffle the files, and learn them in rounds."""
