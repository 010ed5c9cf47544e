"""From knots to verdicts: the part that must be right. It never asks how a knot was found."""
