"""Models that come with the package."""

from . import cardiovascular

__all__ = ["cardiovascular"]
