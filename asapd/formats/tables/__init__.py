"""Files with a row for each event: text, HDF5 and NumPy."""
