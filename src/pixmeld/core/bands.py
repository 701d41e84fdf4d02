"""The one band layout that every transform gives and every rule takes."""

from dataclasses import dataclass

from pixmeld.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Bands:
    """An image split into detail bands and a low-pass band.

    Every band is a contiguous 2-D array, float32 or complex64, laid out like the image.

    Args:
        details: The finest level first; within a level, one band per direction.
        levels: The level of each detail band; 1 is the finest.
        lowpass: What is left of the image without its details.
    """

    details: list[Array]
    levels: tuple[int, ...]
    lowpass: Array

    def level(self, level: int) -> list[Array]:
        """Return the detail bands of one level.

        Args:
            level: 1 for the finest.
        """
        return [band for band, at in zip(self.details, self.levels, strict=True) if at == level]
