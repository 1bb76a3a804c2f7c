"""Quadratic forms in Gaussian variables, plus a Gaussian: their densities, their tails and random draws from them.

This package knows nothing of the sky. Start reading at ``terms.py``, which holds the three kinds of terms, and go on to
``forms.py``, which adds them up. ``distribution.py`` is what a user sees, and chooses among the ways to a density.
"""
