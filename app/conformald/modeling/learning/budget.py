"""How much of everything a table of a given size gets."""

MIN_HOLDOUT = 11
MIN_RANKED = 19
MAX_HOLDOUT = 10_000
MAX_PILOT_ROWS = 4_000  # an exact fit costs their cube
MAX_TRIAL_ROWS = 1_500  # of the exact fit whose errors the noise is learnt from
MAX_WIDTH = 1_000
DESIGN_CELLS = 50_000_000
KERNEL_CELLS = 200_000_000


def holdout_size(n_rows: int) -> int:
    """How many rows to learn from; 0 if there are too few.

    Ranking m rows adds about 1/m to the interval score, so the ranked share falls as the table grows.
    m + 1 is a multiple of ten, so that the usual levels are met with no rounding up.
    """
    wanted = max(min(0.4 * n_rows, 25 + 0.29 * n_rows), n_rows - MAX_HOLDOUT)
    step = 10 if wanted < 100 else 20 if wanted < 500 else 100
    size = n_rows - max(MIN_RANKED, step * round((wanted + 1) / step) - 1)
    return size if size >= MIN_HOLDOUT else 0


def basis_width(n_rows: int) -> int:
    """The most columns that a basis may have."""
    return int(max(min(1.2 * n_rows, MAX_WIDTH, DESIGN_CELLS / n_rows), 160 if n_rows < 200 else 48))


def centre_count(n_rows: int) -> int:
    """How many holdout rows each row of the table may be compared with."""
    return max(KERNEL_CELLS // n_rows, 200)
