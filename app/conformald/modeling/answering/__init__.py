"""Questions in, arrays out."""
