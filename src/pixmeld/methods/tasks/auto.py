"""The default method: whichever task method suits the sources."""

from dataclasses import dataclass
from typing import ClassVar, NoReturn

from pixmeld import scene
from pixmeld.core.arrays import Shape
from pixmeld.core.stack import Stack
from pixmeld.methods.base import Method
from pixmeld.methods.registry import default_method


@dataclass(frozen=True)
class Auto(Method):
    name: ClassVar[str] = "auto"
    _summary: ClassVar[str] = "Chooses focus, exposure or multimodal from the pixels (the default)"
    _is_task: ClassVar[bool] = True

    def _resolve(self, sources: Stack) -> Method:
        return default_method(scene.classify(sources.sources))._resolve(sources)

    def _plan(self, shape: Shape) -> NoReturn:
        raise TypeError("auto resolves to another method, which makes the plan")
