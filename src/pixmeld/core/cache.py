"""The one cache: what is kept of a scene's sources between passes, within limits in bytes.

A few sources stay decoded, if they fit. A long stack keeps only its previews, in a temporary file,
so that memory stays flat. The limits decide only how often something is computed: a preview is
made in the same way whether or not its frame is at hand, so no picture depends on them.
"""

import os
import pickle
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from pixmeld.core import sampling
from pixmeld.core.arrays import Window
from pixmeld.core.inspection import Findings, has_color, inspect
from pixmeld.core.source import FEW_SOURCES, Raster, Source, View
from pixmeld.core.values import type_range

MEMORY_BYTES = 256 << 20
"""For decoded frames."""
DISK_BYTES = 2 << 30
"""For the previews of a long stack. Those beyond it are made again when they are needed."""


class _PreviewFile:
    """Previews in a file without a name, which the system removes however the process ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def keep(self, preview: Raster) -> Callable[[], Raster] | None:
        """A function that reads `preview` back, or `None` if there is no room for it."""
        import tempfile

        data = pickle.dumps(preview, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                file, start, size = self._file, self._file.seek(0, os.SEEK_END), len(data)
                if start + size > DISK_BYTES or file.write(data) < size:
                    return None
            except OSError:
                return None

        def read() -> Raster:
            with self._lock:
                file.seek(start)
                kept: Raster = pickle.loads(file.read(size))
            return kept

        return read


class Cached(View):
    """Another source, whose frame and preview are each made once, as far as they may be kept."""

    def __init__(
        self, source: Source, keeps_frame: bool = True, previews: _PreviewFile | None = None
    ) -> None:
        super().__init__(source)
        self.keeps_frame, self.reads_windows = keeps_frame, source.reads_windows
        self._factor, self._previews = sampling.preview_factor(self.header.shape), previews
        self._frame: Raster | None = None
        self._preview: Callable[[], Raster] | None = None
        self._lock = threading.RLock()

    def load(self) -> Raster:
        with self._lock:
            frame = self.take()
            self._frame = frame if self.keeps_frame else None
            return frame

    def take(self) -> Raster:
        """Load and forget, for a caller that keeps what it makes of the pixels instead."""
        frame, self._frame = self._frame, None
        return frame or self.load_reduced(1) or self._source.load()

    def keep_until_loaded(self) -> None:
        """Decode now, and spare the next `load` from it, unless the frame is too large to keep."""
        if self.header.nbytes <= MEMORY_BYTES // 4:
            self._frame = self.load()

    def load_window(self, window: Window) -> Raster:
        return self.load()[window] if self.keeps_frame else self._source.load_window(window)

    def strips(self) -> Iterator[Raster]:
        frame = self.load() if self.keeps_frame else self._frame or self.load_reduced(1)
        return iter([frame]) if frame else self._source.strips()

    def load_reduced(self, factor: int) -> Raster | None:
        if factor == self._factor and self._preview:
            return self._preview()
        return self._source.load_reduced(factor) if factor > 1 else None

    @property
    def in_memory(self) -> bool:
        return self._frame is not None or self._source.in_memory

    def preview(self) -> Raster:
        """The source reduced by `sampling.preview_factor`; a small one is its own preview."""
        with self._lock:
            preview = sampling.reduced(self, self._factor)
            if not self._preview and not (self._factor == 1 and self.in_memory):
                self._preview = self._previews.keep(preview) if self._previews else lambda: preview
            return preview

    def findings(self, *, with_preview: bool) -> Findings:
        """Inspect the source. `with_preview` says that its preview will be wanted anyway."""
        header = self.header
        if type_range(header.dtype) and not header.has_alpha:
            # Only the colour is in question, and that nearly always shows in a preview.
            is_cheaper = with_preview or not (self.keeps_frame or self.reads_windows)
            if header.channels != 3 or (
                is_cheaper and not self.in_memory and has_color(self.preview().pixels)
            ):
                return Findings.of_header(header)
        elif with_preview and not (self.keeps_frame or self.in_memory):
            self.keep_until_loaded()
            self.preview()
        findings = inspect(self)
        self._frame = self._frame if self.keeps_frame else None
        return findings

    def __reduce__(self) -> tuple[Any, ...]:
        return Cached, (self._source, self.keeps_frame)


def cached(sources: Sequence[Source]) -> tuple[Cached, ...]:
    """The sources of one scene, sharing the limits among them."""
    previews = None if len(sources) <= FEW_SOURCES else _PreviewFile()
    all_fit = not previews and sum(source.header.nbytes for source in sources) <= MEMORY_BYTES
    return tuple(s if isinstance(s, Cached) else Cached(s, all_fit, previews) for s in sources)
