"""Quadratic forms in Gaussian variables, plus a Gaussian: their densities, tails and samples."""
