"""The maps from a target to the scale that is fitted, and back. Each file here adds its own."""

import pkgutil
from importlib import import_module

from conformald.modeling.targets.base import Identity, TargetMap
from conformald.modeling.targets.scale import FittedScale

__all__ = ["TARGET_MAPS", "FittedScale", "Identity", "TargetMap"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

TARGET_MAPS: dict[str, type[TargetMap]] = {cls.kind: cls for cls in TargetMap.__subclasses__()}
