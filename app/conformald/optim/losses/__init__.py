"""The losses φ of a residual."""
