"""The default method: whichever task method suits the sources."""

from dataclasses import dataclass
from typing import NoReturn

from pixmeld.core.arrays import Shape
from pixmeld.methods.base import Method, Statistics


@dataclass(frozen=True)
class Auto(Method[Statistics]):
    """Stands for the method named after `Stack.kind`, which the pipeline puts in its place."""

    name = "auto"
    summary = "Chooses focus, exposure, multimodal or pansharpen (the default)"
    is_task = True

    def plan(self, shape: Shape) -> NoReturn:
        raise TypeError("auto stands for another method, which makes the plan")
