"""Fitting the sky model, and validating it on what was left out."""
