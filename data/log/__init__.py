"""The HDF5 log: its format, its writer and its reader."""
