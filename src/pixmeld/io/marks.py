"""The mark by which pixmeld knows its own outputs, and whether they have been edited since.

A mark is the text `pixmeld-mark 1 ROLE DIGEST`, within 256 bytes of a file's start or end, in a
place that readers of the format skip. It is added to the finished file, so a format's writer knows
nothing of it. The digest is the first half of the SHA-256 of all the file's other bytes.
Beyond 32 MB, each piece of that size is hashed by itself, and then the row of their hashes, so that
threads can share the work.
"""

import os
import re
import struct
import threading
import zlib
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

from pixmeld.core.threads import parallel_map
from pixmeld.io.guards import PathLike

Role = Literal["result", "frame"]
"""What an output is: the end of some work, or an aligned frame that is meant to be a source."""

VERSION = 1
_PATTERN = re.compile(rb"pixmeld-mark (\d{1,4}) ([a-z]{1,16}) ([0-9a-f]{32})")
_DIGITS = 32
_REACH = 256
"""How many bytes at each end of a file may hold the mark."""
_PNG, _PNG_END, _PNG_CHUNK = b"\x89PNG", b"\0\0\0\0IEND\xaeB`\x82", b"pmLD"
"""By its capitals the chunk is optional, private, and not to be copied by an editor."""
_BLOCK_BYTES = 1 << 20
_PIECE_BYTES = 32 << 20


class Mark(NamedTuple):
    """A mark as it was found in a file."""

    version: int
    role: str
    digest: bytes
    digest_at: int
    """The digest's offset in the file."""


def add_mark(path: Path, role: Role) -> None:
    """Mark a finished file."""
    text = b"pixmeld-mark %d %b %b" % (VERSION, role.encode(), b"0" * _DIGITS)
    with path.open("r+b") as file:
        _embed(file, text)
        mark = _find(file)
        assert mark
        digest = _digest(file, mark)
        is_png = _head(file).startswith(_PNG)
        file.seek(mark.digest_at)
        file.write(digest)
        if is_png:
            file.write(struct.pack(">I", zlib.crc32(_PNG_CHUNK + text[:-_DIGITS] + digest)))


def is_result(path: PathLike) -> bool:
    """Whether a file began as one of our results, edited or not. It reads only the two ends."""
    try:
        with _opened(path) as file:
            mark = _find(file)
    except OSError:
        return False
    return mark is not None and mark.role == "result"


def is_untouched(path: PathLike) -> bool:
    """Whether a file is, byte for byte, as pixmeld wrote it. A later version's never counts."""
    try:
        with _opened(path) as file:
            mark = _find(file)
            return bool(mark and mark.version == VERSION and mark.digest == _digest(file, mark))
    except OSError:
        return False


def _opened(path: PathLike) -> BinaryIO:
    # Opening a pipe would wait for ever.
    if not Path(path).is_file():
        raise FileNotFoundError(path)
    return Path(path).open("rb")


def _head(file: BinaryIO) -> bytes:
    file.seek(0)
    return file.read(_REACH)


def _find(file: BinaryIO) -> Mark | None:
    for start in (max(0, file.seek(0, os.SEEK_END) - _REACH), 0):
        file.seek(start)
        if found := [*_PATTERN.finditer(file.read(_REACH))]:
            last = found[-1]
            return Mark(int(last[1]), last[2].decode(), last[3], start + last.start(3))
    return None


def _digest(file: BinaryIO, mark: Mark) -> bytes:
    import hashlib

    # In a PNG the chunk's checksum follows the digest, and depends on it.
    skipped = _DIGITS + 4 * _head(file).startswith(_PNG)
    size, lock = file.seek(0, os.SEEK_END), threading.Lock()

    def hashed(first: int) -> bytes:
        digest, last = hashlib.sha256(), min(first + _PIECE_BYTES, size)
        before = first, min(last, mark.digest_at)
        after = max(first, mark.digest_at + skipped), last
        for start, stop in (before, after):
            for at in range(start, stop, _BLOCK_BYTES):
                with lock:
                    file.seek(at)
                    block = file.read(min(_BLOCK_BYTES, stop - at))
                digest.update(block)
        return digest.digest()

    hashes = parallel_map(hashed, range(0, size, _PIECE_BYTES))
    whole = hashes[0] if len(hashes) == 1 else hashlib.sha256(b"".join(hashes)).digest()
    return whole.hex()[:_DIGITS].encode()


def _embed(file: BinaryIO, text: bytes) -> None:
    """Put `text` where the file's readers skip it. Unless listed here, that is after the end."""
    head, size = _head(file), file.seek(0, os.SEEK_END)

    def replace_end(count: int, data: bytes) -> None:
        file.seek(size - count)
        file.write(data)

    def grow_size_field(at: int, uncounted: int) -> None:
        if int.from_bytes(head[at : at + 4], "little") + uncounted == size:
            grown = file.seek(0, os.SEEK_END) - uncounted
            file.seek(at)
            file.write(struct.pack("<I", min(grown, 2**32 - 1)))

    if head.startswith(_PNG):
        chunk = struct.pack(">I", len(text)) + _PNG_CHUNK + text + bytes(4)
        replace_end(len(_PNG_END), chunk + _PNG_END)
    elif head.startswith(b"\xff\xd8"):
        # Programs that look for a cut-off JPEG want the end marker last.
        file.write(text + b"\xff\xd9")
    elif head.startswith(b"RIFF"):
        file.write(b"JUNK" + struct.pack("<I", len(text)) + text + bytes(len(text) % 2))
        grow_size_field(4, 8)
    elif head.startswith(b"BM"):
        # ImageMagick would take "pi" for the signature of a second image.
        file.write(bytes(2) + text)
        grow_size_field(2, 0)
    elif head[4:8] in (b"ftyp", b"JXL "):
        file.write(struct.pack(">I", 8 + len(text)) + b"free" + text)
    elif head.startswith(b"\x1aE\xdf\xa3"):
        # Matroska's void element.
        file.write(bytes([0xEC, 0x80 | len(text)]) + text)
    elif re.match(rb"P[56]\n", head):
        # What follows the pixels would be taken for another image, so it is a comment.
        file.seek(3)
        replace_end(size - 3, b"# %b\n%b" % (text, file.read()))
    elif head.startswith(b"{"):
        file.seek(0)
        replace_end(size, b'%b,\n  "mark": "%b"\n}\n' % (file.read().rstrip()[:-1].rstrip(), text))
    elif head.startswith(b"<"):
        file.write(b"<!-- %b -->\n" % text)
    else:
        file.write(text)
