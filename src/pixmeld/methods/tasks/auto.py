"""The default method: whichever task method suits the sources."""

from dataclasses import dataclass
from typing import NoReturn

from pixmeld import scene
from pixmeld.core.arrays import Shape
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method, Statistics
from pixmeld.methods.registry import default_method


@dataclass(frozen=True)
class Auto(Method[Statistics]):
    name = "auto"
    summary = "Chooses focus, exposure or multimodal from the pixels (the default)"
    is_task = True

    def resolve(self, stack: Stack) -> Method:
        return default_method(scene.classify(stack.sources)).resolve(stack)

    def plan(self, shape: Shape) -> NoReturn:
        raise TypeError("auto resolves to another method, which makes the plan")
