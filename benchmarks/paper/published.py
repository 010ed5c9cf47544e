"""The figures in the paper's tables: oracle, split, then ε = 1e-2, 1e-4, 1e-6 and 1e-8."""

from typing import NamedTuple

from benchmarks.paper import data


class Published(NamedTuple):
    source: str
    coverage: tuple[float, ...]
    length: tuple[float, ...]
    seconds: tuple[float, ...]


PUBLISHED = {
    data.DIABETES_LINEX: Published(
        "Table 2",
        (0.91, 0.93, 0.91, 0.91, 0.91, 0.91),
        (2.189, 2.447, 2.231, 2.209, 2.205, 2.199),
        (0.013, 0.012, 0.050, 0.234, 2.054, 20.712),
    ),
    data.BOSTON: Published(
        "Table 2",
        (0.92, 0.95, 0.92, 0.92, 0.92, 0.92),
        (1.940, 2.271, 1.998, 1.990, 1.987, 1.981),
        (0.019, 0.016, 0.073, 0.409, 3.742, 36.977),
    ),
    data.FRIEDMAN: Published(
        "Table 3, whose last length is printed as 1915",
        (0.91, 0.88, 0.93, 0.89, 0.89, 0.89),
        (1.50, 2.320, 2.272, 2.011, 1.956, 1.915),
        (0.005, 0.003, 0.020, 0.076, 0.397, 3.499),
    ),
    data.WAGES: Published(
        "Table 4, on **other data**: California housing, 20,640 × 8",
        (0.92,) * 6,
        (0.014,) * 6,
        (0.096, 0.065, 0.203, 0.269, 0.942, 7.578),
    ),
    data.WIDE: Published(
        "Table 1, on **other data**: the NCEP/NCAR climate reanalysis, 814 × 73,570",
        (0.9,) * 6,
        (1.685, 3.111, 1.767, 1.727, 1.724, 1.722),
        (0.59, 0.26, 2.17, 8.02, 45.94, 312.56),
    ),
}
