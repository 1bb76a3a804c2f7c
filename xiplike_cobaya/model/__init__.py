"""Spectra in, distribution out: the split into exact modes and a remainder, and its cache.

Start reading at ``model.py``. The docstring of ``setup/`` has a map of all the steps and their files.
"""
