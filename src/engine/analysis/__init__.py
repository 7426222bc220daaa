"""Jobs beside an alignment. In: a `Molecule` and 2D images. Out: their `Orientation`s."""

from .images import MIN_PIXELS, orient_images

__all__ = ["MIN_PIXELS", "orient_images"]
