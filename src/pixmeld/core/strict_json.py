"""Reads the JSON files that users may edit by hand."""

import json
from collections import Counter
from typing import Any

from pixmeld.core.errors import PixmeldError


def loads(data: bytes, subject: str = "") -> Any:
    """The value in `data`, or `None` if it is too deep or too long for Python to hold.

    Errors say what is wrong as the rest of a sentence, after `subject`: "is not JSON: …".
    """

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise PixmeldError(f"{subject}gives {key!r:.40} twice")
        return dict(pairs)

    try:
        return json.loads(data, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise PixmeldError(f"{subject}is not JSON: {error.msg} at line {error.lineno}") from None
    except UnicodeDecodeError:
        raise PixmeldError(f"{subject}is not Unicode text; save it as UTF-8") from None
    except (ValueError, RecursionError):
        return None
