"""Fitting the ground model, and validating it on what was left out."""
