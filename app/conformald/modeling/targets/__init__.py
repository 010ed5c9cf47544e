"""The maps from a target to the scale that is fitted, and back."""
