"""The exact likelihood of cosmic-shear correlation functions."""
