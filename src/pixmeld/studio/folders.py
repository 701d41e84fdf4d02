"""Where the studio may read and write, and the images that it finds there."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pixmeld.core.errors import PixmeldError
from pixmeld.core.messages import warnings_in
from pixmeld.io.folders import list_folder, subfolders, without_results

DEFAULT_OUTPUT = "pixmeld"
"""The name of the output folder, within the folder of images, if the user names none."""
_DEEPEST = 3
"""Levels of folders below the root: enough for CARD/DCIM/100CANON/stack."""
_MOST_FOLDERS = 2000


@dataclass(frozen=True)
class Folders:
    """The folder of images and the output folder, both with their links resolved."""

    root: Path
    output: Path

    @classmethod
    def of(cls, folder: Path, output: Path | None = None) -> "Folders":
        """Check what the user named. The output folder is made only once something is saved."""
        root = _resolved(folder)
        if not root.is_dir():
            cause = "is not a folder; name the one that holds it" if root.exists() else None
            raise PixmeldError(f"{folder} {cause or 'does not exist'}")
        target = _resolved(output or root / DEFAULT_OUTPUT)
        if output is None and not target.is_relative_to(root):
            raise PixmeldError(f"{folder / DEFAULT_OUTPUT} leads elsewhere; name a folder with -o")
        nearest = next(path for path in (target, *target.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise PixmeldError(f"cannot save in {target}; name another folder with -o")
        return cls(root, target)

    def may_read(self, path: Path) -> bool:
        """Whether a file lies under the folder of images, wherever its links lead."""
        return _resolved(path).is_relative_to(self.root)

    def readable(self, path: Path) -> Path:
        """`path`, if the studio may read it."""
        if not self.may_read(path):
            raise PixmeldError(f"{path} lies outside {self.root}, so the studio does not read it")
        return path

    def in_output(self, name: str) -> Path:
        """The file of that name in the output folder, unless a link would lead out of it."""
        path = self.output / name
        if not _resolved(path).is_relative_to(self.output):
            raise PixmeldError(f"{path} leads out of the output folder, so the studio leaves it")
        return path

    def writable(self, name: str) -> Path:
        """As `in_output`, and the folder exists."""
        path = self.in_output(name)
        try:
            self.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PixmeldError(f"cannot make the folder {self.output}: {error.strerror}") from error
        return path

    def shortened(self, message: str) -> str:
        """A message in which the images are named from their folder."""
        return message.replace(f"{self.root}{os.sep}", "") if self.root.name else message

    def images(self, problems: list[str]) -> Iterator[list[Path]]:
        """The images of each folder that has some. What is passed over goes into `problems`."""
        waiting, seen = [(self.root, 0)], {self.root, self.output}
        while waiting:
            folder, depth = waiting.pop()
            try:
                (found, passed_over), inner = list_folder(folder), subfolders(folder)
            except (PixmeldError, OSError) as error:
                problems.append(f"passed over {folder}: {error}")
                continue
            problems += [
                f"passed over {path}: it links to a place outside the folder"
                for path in (*found, *inner)
                if not self.may_read(path) and _resolved(path) != self.output
            ]
            images, results = without_results(list(filter(self.may_read, found)))
            problems += warnings_in([*passed_over, *results])
            if images:
                yield images
            for path in filter(self.may_read, reversed(inner)):
                if (real := _resolved(path)) in seen:
                    continue
                if depth < _DEEPEST and len(seen) < _MOST_FOLDERS:
                    seen.add(real)
                    waiting.append((path, depth + 1))
                elif _FAR not in problems:
                    problems.append(_FAR)


_FAR = (
    f"only {_DEEPEST} levels of folders, and {_MOST_FOLDERS} folders in all, were searched; "
    "to see others, start the studio nearer to them"
)


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))
