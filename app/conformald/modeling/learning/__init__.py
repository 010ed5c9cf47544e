"""A basis, a noise scale and a warp of the target, learnt from the holdout. See docs/real-tables.md."""

from conformald.modeling.learning.budget import holdout_size
from conformald.modeling.learning.holdout import Holdout, Labels, labels_of
from conformald.modeling.learning.learner import learn
from conformald.modeling.learning.maps import Mapped, RowMaps

__all__ = ["Holdout", "Labels", "Mapped", "RowMaps", "holdout_size", "labels_of", "learn"]
