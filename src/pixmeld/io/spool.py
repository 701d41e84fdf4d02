"""Gives cheap windows of a source that has none, by unpacking it once into a temporary file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pixmeld.core.arrays import Window, whole_window, window_shape
from pixmeld.core.source import Raster, Source
from pixmeld.io.guards import blaming

_STRIP_BYTES = 32 << 20


class Spooled(Source):
    """A copy of `source` in `file`, which the caller removes."""

    reads_windows = True

    def __init__(self, source: Source, file: Path) -> None:
        self.name, self.path, self.header = source.name, source.path, source.header
        header, width = self.header, self.header.shape[1]
        self._file, self.radiometry = file, source.radiometry
        self._source: Source | None = source
        self._row = np.dtype(
            [("pixels", header.dtype, (width, header.channels))]
            + [("alpha", header.dtype, (width,))] * header.has_alpha
            + [("coverage", np.uint8, (width,))] * header.partial
        )
        with file.open("wb") as out:
            for strip in source.strips():
                for rows in self._bands(len(strip.pixels)):
                    out.write(self._packed(strip[rows]))

    def _bands(self, height: int) -> list[slice]:
        step = max(1, _STRIP_BYTES // self._row.itemsize)
        return [slice(top, min(top + step, height)) for top in range(0, height, step)]

    def _packed(self, raster: Raster) -> memoryview:
        rows = np.empty(len(raster.pixels), self._row)
        for name in self._row.names or ():
            plane = getattr(raster, name)
            rows[name] = 255 if plane is None else plane
        return rows.view(np.uint8).data

    def load(self) -> Raster:
        return self.load_window(whole_window(self.header.shape))

    def load_reduced(self, factor: int) -> Raster | None:
        """The original's, since a codec's own reduction differs a little from means of pixels."""
        return self._source.load_reduced(factor) if self._source and factor > 1 else None

    def __getstate__(self) -> dict[str, object]:
        # Workers read only windows.
        return vars(self) | {"_source": None}

    def load_window(self, window: Window) -> Raster:
        rows, columns = window
        shape = window_shape(window)
        fields = {name: self._row[name] for name in self._row.names or ()}
        planes = {name: np.empty(shape + f.shape[1:], f.base) for name, f in fields.items()}
        with blaming(f"the unpacked copy of {self.name}"):
            # A band at a time, since whatever is mapped counts as the process's memory.
            for band in self._bands(shape[0]):
                start = (rows.start + band.start) * self._row.itemsize
                mapped = np.memmap(self._file, self._row, "r", start, band.stop - band.start)
                for name, plane in planes.items():
                    plane[band] = mapped[name][:, columns]
        return Raster(**planes)

    def strips(self) -> Iterator[Raster]:
        height, width = self.header.shape
        return (self.load_window((rows, slice(0, width))) for rows in self._bands(height))
