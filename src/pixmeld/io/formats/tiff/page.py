"""Any window of one TIFF page, from only the strips or tiles that it touches."""

from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from pixmeld.core.arrays import Array, Window, round_up
from pixmeld.core.threads import parallel_map
from pixmeld.io.formats import jpeg_structure
from pixmeld.io.formats.tiff import codes
from pixmeld.io.guards import (
    ByteReader,
    Unreadable,
    damaged,
    opened,
    require_within_limit,
    truncated,
)
from pixmeld.io.library_logs import captured_logs

_MOST_BANDS = 4096
_SHARED_FROM_BYTES = 1 << 18


def parse_page(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    """The page whose directory is at `offset`, without tifffile's walk through the others."""
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, 0)


class PageReader:
    """Reads windows of one page. It knows where the pieces lie, and holds no open file.

    A piece is a strip or a tile, and is addressed by its plane, row and column.
    """

    def __init__(self, path: Path, page: tifffile.TiffPage, shift: int) -> None:
        """The pixels are taken from `shift` bytes beyond where `page` has them."""
        self._path, self._offset = path.absolute(), page.offset
        self._planes, depth, height, width, self._samples = map(int, page.shaped)
        if page.dtype is None or page.dtype.kind not in "buif" or depth > 1:
            raise Unreadable("holds complex, volume or other samples that are not a plain image")
        self.shape, self.samples = (height, width), self._planes * self._samples
        self.dtype = page.dtype
        rows, columns = (
            (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
        )
        if min(height, width, depth, rows, columns, self.samples) < 1 or self.samples > _MOST_BANDS:
            raise damaged("its header gives it an impossible size")
        self.piece = (int(rows), int(columns))
        """The shape of a strip or tile."""
        self._order = page.parent.byteorder
        self._is_jpeg = page.compression == codes.JPEG
        self.is_uncompressed = (
            (page.compression, page.predictor, page.fillorder) == (codes.UNCOMPRESSED, 1, 1)
            and page.bitspersample == 8 * self.dtype.itemsize
            and not page.is_subsampled
        )
        """Whether rows can be read straight from the file."""
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", page.compression)
            raise Unreadable(
                f"has an unsupported compression ({name}); save it with LZW or Deflate"
            )
        if not self.is_uncompressed:
            require_within_limit(self.piece, self._samples, "save it as a tiled TIFF, or ")
        grid = (self._planes, -(-height // rows), -(-width // columns))
        count = grid[0] * grid[1] * grid[2]
        if min(len(page.dataoffsets), len(page.databytecounts)) < count:
            require_within_limit(self.shape, self.samples)
            raise damaged("it has fewer strips or tiles than its size needs")
        self._starts = np.array(page.dataoffsets[:count], np.int64).reshape(grid) + shift
        self._sizes = np.array(page.databytecounts[:count], np.int64).reshape(grid)
        self._check_extents(page.parent.filehandle.size, page.is_tiled or page.is_geotiff)

    def _check_extents(self, file_size: int, may_be_sparse: bool) -> None:
        present = self._sizes > 0
        if (
            not (present.any() if may_be_sparse else present.all())
            or not self._starts[present].all()
        ):
            raise damaged("some of its pixels were never written")
        if self.is_uncompressed:
            tops = np.arange(0, self.shape[0], self.piece[0])
            rows = np.minimum(self.piece[0], self.shape[0] - tops)[:, None]
            row_bytes = float(self.piece[1] * self._samples * self.dtype.itemsize)
            if (present & (self._sizes < rows * row_bytes)).any():
                require_within_limit(self.shape, self.samples)
                raise damaged("it has fewer pixels than its header says")
        if (self._sizes > file_size - self._starts).any():
            raise truncated()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_codec"}

    @cached_property
    def _codec(self) -> tuple[Any, bytes | None]:
        """tifffile's function for one strip or tile, which needs no open file, and JPEG tables."""
        with captured_logs(), tifffile.TiffFile(self._path) as tiff:
            page = parse_page(tiff, self._offset)
            return page.decode, page.jpegtables

    def read(self, window: Window, blank: float) -> Array:
        """Height × width × samples of `window`, with `blank` where a sparse file has nothing."""
        shape = tuple(extent.stop - extent.start for extent in window)
        out = np.empty((*shape, self.samples), self.dtype)
        rows, columns = [
            range(extent.start // step, round_up(extent.stop, step) // step)
            for extent, step in zip(window, self.piece, strict=True)
        ]
        pieces = list(product(range(self._planes), rows, columns))
        fill = self._copy if self.is_uncompressed else self._decode

        def read_some(some: list[tuple[int, int, int]]) -> None:
            with captured_logs(), opened(self._path) as reader:
                for piece in some:
                    inside, target = self._overlap(piece, window, out)
                    if self._sizes[piece]:
                        fill(reader, piece, inside, target)
                    else:
                        target[...] = blank

        step = -(-len(pieces) // min(16, 1 + out.nbytes // _SHARED_FROM_BYTES))
        parallel_map(read_some, [pieces[i : i + step] for i in range(0, len(pieces), step)])
        return out

    def _overlap(
        self, piece: tuple[int, int, int], window: Window, out: Array
    ) -> tuple[Window, Array]:
        """The part of a piece that lies in the window, and its place in `out`."""
        inside, place = [], []
        for index, step, extent in zip(piece[1:], self.piece, window, strict=True):
            start, stop = max(extent.start, index * step), min(extent.stop, (index + 1) * step)
            inside.append(slice(start - index * step, stop - index * step))
            place.append(slice(start - extent.start, stop - extent.start))
        bands = slice(piece[0] * self._samples, (piece[0] + 1) * self._samples)
        return (inside[0], inside[1]), out[place[0], place[1], bands]

    def _copy(
        self, reader: ByteReader, piece: tuple[int, int, int], inside: Window, target: Array
    ) -> None:
        rows, columns = inside
        pixel_bytes = self._samples * self.dtype.itemsize
        row_bytes = self.piece[1] * pixel_bytes
        start = int(self._starts[piece]) + rows.start * row_bytes
        stored = self.dtype.newbyteorder(self._order)
        if target.shape[1] == self.piece[1] and target.flags.c_contiguous and stored.isnative:
            reader.read_into(start, target.data)
        elif (self.piece[1] - target.shape[1]) * pixel_bytes < 1 << 13:
            data = np.frombuffer(reader.read(start, len(target) * row_bytes), stored)
            target[...] = data.reshape(len(target), -1, self._samples)[:, columns]
        else:
            start += columns.start * pixel_bytes
            for y, row in enumerate(target):
                data = np.frombuffer(reader.read(start + y * row_bytes, row.nbytes), stored)
                row[...] = data.reshape(row.shape)

    def _decode(
        self, reader: ByteReader, piece: tuple[int, int, int], inside: Window, target: Array
    ) -> None:
        decode, tables = self._codec
        data = reader.read(int(self._starts[piece]), int(self._sizes[piece]))
        if self._is_jpeg:
            jpeg_structure.verify(tables[:-2] + data[2:] if tables else data)
        index = int(np.ravel_multi_index(piece, self._starts.shape))
        target[...] = decode(data, index, jpegtables=tables)[0][0][inside]
