"""Figures. They are drawn without a screen, and written to files."""
