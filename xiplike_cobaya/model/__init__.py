"""Spectra in, distribution out: the split into exact modes and a remainder, and its cache."""
