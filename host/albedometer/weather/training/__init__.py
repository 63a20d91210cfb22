"""Fitting the weather model, and validating it on what was left out."""
