"""Redraws the results of Oehl & Tröster with this package: `make paper`."""
