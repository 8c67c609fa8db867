"""The format version of pickled objects."""

from typing import Any

FORMAT = 1


def opened(state: Any, what: str, newest: int = FORMAT) -> dict[str, Any]:
    """The fields in a pickled state of a format up to `newest`."""
    if not (isinstance(state, dict) and isinstance(state.get("format"), int)):
        raise ValueError(f"the stored {what} is corrupt: it has no format version")
    if not 1 <= state["format"] <= newest:
        raise ValueError(
            f"the stored {what} has format {state['format']}, and this release reads up to {newest}; "
            "upgrade pcsnewton"
        )
    return {name: value for name, value in state.items() if name != "format"}


class Stored:
    """Pickled as its attributes with a format version, which each class counts for itself."""

    _format = FORMAT

    def __getstate__(self) -> dict[str, Any]:
        return {"format": self._format, **vars(self)}

    def __setstate__(self, state: Any) -> None:
        vars(self).update(opened(state, type(self).__name__, self._format))
