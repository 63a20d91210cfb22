"""Values that follow from the spectra."""
