"""Reconstructed spectra against those of a reference instrument."""
