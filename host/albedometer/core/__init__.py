"""What every layer uses: errors, flags, variables, wavelengths, the sun, text and safe writing."""
