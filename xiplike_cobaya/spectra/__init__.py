"""Cosmological parameters and n(z) to shear spectra, through CCL."""
