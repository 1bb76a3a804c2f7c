"""Thin adapters for Cobaya, emcee and CosmoSIS."""
