"""Carries the sound of a source clip over into a fused video."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

# For each container: the codecs that players accept in it, the first being what others become.
_CODECS = {
    "mp4": ("aac", "mp3", "ac3", "eac3", "alac"),
    "mov": ("aac", "mp3", "ac3", "alac", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be"),
    "matroska": ("aac", "mp3", "ac3", "eac3", "flac", "opus", "vorbis", "pcm_s16le", "pcm_s24le"),
    "avi": ("pcm_s16le",),
    "webm": ("libopus", "opus", "vorbis"),
}
_SAMPLE_RATE = 48_000


class SoundTrack:
    """Copies an audio stream of PyAV into an output, in step with the frames.

    Args:
        source: The audio stream of an open input.
        output: The container, before anything is written to it.
        kind: Its format, as FFmpeg names it.
        start: The time in `source`, in seconds, at which the output begins.
    """

    def __init__(self, source: Any, output: Any, kind: str, start: float) -> None:
        self._output, self._start = output, start
        self._copies = source.codec_context.codec.canonical_name in _CODECS[kind]
        if self._copies:
            self._stream = output.add_stream_from_template(source)
        else:
            layout = "mono" if source.channels == 1 else "stereo"
            self._stream = output.add_stream(_CODECS[kind][0], _SAMPLE_RATE, layout=layout)
        self._pieces = self._timed(source)
        self._next = next(self._pieces, None)

    def advance(self, until: float) -> None:
        """Write the sound that begins before this many seconds into the output."""
        while self._next and self._next[0] < until:
            piece = self._next[1]
            if self._copies:
                piece.stream = self._stream
            self._output.mux(piece if self._copies else self._stream.encode(piece))
            self._next = next(self._pieces, None)

    def finish(self, end: float) -> None:
        """Write what remains of the first `end` seconds."""
        self.advance(end)
        if not self._copies:
            self._output.mux(self._stream.encode())

    def _timed(self, source: Any) -> Iterator[tuple[float, Any]]:
        """Packets to copy, or frames to encode, each with its seconds into the output."""
        for packet in source.container.demux(source):
            for piece in [packet] if self._copies else packet.decode():
                if piece.pts is None:
                    continue
                shift = round(Fraction(self._start) / piece.time_base)
                piece.pts -= shift
                if self._copies:
                    piece.dts = piece.pts
                if piece.pts >= 0:
                    yield float(piece.pts * piece.time_base), piece
