"""Jobs beside an alignment. In: `Molecule`s, with their maps or 2D images. Out: a `Comparison`, or `Orientation`s."""

from .agreement import compare_specimens
from .images import MIN_PIXELS, orient_images

__all__ = ["MIN_PIXELS", "compare_specimens", "orient_images"]
