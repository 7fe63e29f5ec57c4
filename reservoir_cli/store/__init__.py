"""The HDF5 result format."""
