"""What an ImageJ or OME file says of an image: its channels, and which view it belongs to."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from pixmeld.core.source import Header

OME_SUFFIXES = (".ome.tif", ".ome.tiff", ".ome.btf")


class Channel(NamedTuple):
    """How a channel is called and shown."""

    name: str = ""
    table: bytes = b""
    """ImageJ's look-up table: 256 levels each of red, green and blue."""
    display_range: tuple[float, ...] = ()
    ome: tuple[tuple[str, str], ...] = ()
    """OME's attributes, such as the colour and the wavelengths."""


@dataclass(frozen=True)
class Hyperstack:
    """One image's part in a microscope's file. The images of one position and time are a view."""

    position: str = ""
    """A short name for its stage position, such as "p2", if there are several."""
    time: int = 0
    channels: tuple[Channel, ...] = ()
    """Those that make up its bands."""
    is_channel: bool = False
    """Whether it is one channel of a view without slices, and so is fused with the others."""
    is_slice: bool = False
    """Whether it is surely a z slice. ImageJ calls the pages of any plain stack slices."""
    is_ome: bool = False
    name: str = ""
    seconds_apart: float | None = None
    """Between time points."""
    imagej: tuple[tuple[str, str], ...] = ()
    """ImageJ's settings that hold for a result too."""

    def planes(self, header: Header) -> int:
        """As how many planes an image is stored: one for each channel, which is grey or RGB."""
        count = len(self.channels)
        if count and header.channels in (count, 3 * count) and not (header.has_alpha and count > 1):
            return count
        return 1 if header.has_alpha or header.channels == 3 else header.channels

    def for_result(self, header: Header, file_name: str) -> Self:
        """What holds for a result. It is OME if its name says so, or ImageJ lacks its type."""
        planes = self.planes(header)
        samples = (header.channels + header.has_alpha) // planes
        types = {1: ("uint8", "uint16", "float32"), 3: ("uint8",)}.get(samples, ())
        is_ome = file_name.lower().endswith(OME_SUFFIXES) or (
            self.is_ome and header.dtype.name not in types
        )
        channels = self.channels if len(self.channels) == planes else ()
        return replace(self, is_ome=is_ome, channels=channels)
