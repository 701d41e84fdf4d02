"""Options, declared once: the declaration validates, parses, and feeds the help and the docs."""

import dataclasses
import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from pixmeld.core.errors import UsageError, unknown

_WORDS = {"true": True, "yes": True, "on": True, "1": True}
_WORDS |= {"false": False, "no": False, "off": False, "0": False}
_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
}


class Option(NamedTuple):
    kind: type
    help: str
    within: tuple[float, float] | None
    choices: Collection[str] | None
    odd: bool
    automatic: bool

    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices is not None:
            return ", ".join(self.choices)
        text = "an odd number" if self.odd else _KINDS[self.kind][1]
        return f"{text} from {self.within[0]:g} to {self.within[1]:g}" if self.within else text

    def parse(self, text: str) -> object:
        """Text that does not convert is returned as it is, for `check` to refuse."""
        if text == "auto" and self.automatic:
            return None
        try:
            return _WORDS[text.lower()] if self.kind is bool else self.kind(text)
        except (KeyError, ValueError):
            return text

    def check(self, name: str, value: Any) -> object:
        """The value as a plain Python object, or an error that says what is allowed."""
        if value is None and self.automatic:
            return None
        if self.choices is not None:
            if not isinstance(value, str) or value not in self.choices:
                raise unknown(name, value, self.choices)
            return value
        low, high = self.within or (-math.inf, math.inf)
        if (
            not isinstance(value, _KINDS[self.kind][0])
            or isinstance(value, bool) != (self.kind is bool)
            or not low <= value <= high  # type: ignore[operator]
            or (self.odd and value % 2 == 0)  # type: ignore[operator]
        ):
            raise UsageError(f"{name} must be {self.allowed()}, not {value!r}")
        return self.kind(value)


def option(
    default: object,
    help: str,
    *,
    within: tuple[float, float] | None = None,
    choices: Collection[str] | None = None,
    odd: bool = False,
    kind: type | None = None,
) -> Any:
    """A field of `Settings`. A default of `None` means automatic, and needs `kind`."""
    declared = Option(kind or type(default), help, within, choices, odd, default is None)
    return dataclasses.field(default=default, kw_only=True, metadata={"option": declared})


def spell(value: object) -> str:
    """A value as a method string writes it."""
    if value is None:
        return "auto"
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class Settings:
    """Frozen settings whose `option` fields are checked on construction."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if declared := field.metadata.get("option"):
                value = self._check(declared, field.name)
                object.__setattr__(self, field.name, value)

    def _check(self, declared: Option, name: str) -> object:
        return declared.check(name, getattr(self, name))

    def declared_options(self) -> dict[str, tuple[Option, object]]:
        """Each option's declaration and present value, by its name in a method string."""
        return {
            field.name.replace("_", "-"): (field.metadata["option"], getattr(self, field.name))
            for field in dataclasses.fields(self)
            if "option" in field.metadata
        }

    def with_options(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values, by their names in a method string."""
        return dataclasses.replace(self, **{k.replace("-", "_"): v for k, v in values.items()})
