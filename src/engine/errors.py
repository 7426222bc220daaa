"""The exceptions that callers may catch."""


class MapAlignError(Exception):
    """The base of every exception that MapAlign raises on purpose."""


class MapError(MapAlignError, ValueError):
    """A map, an image or a file cannot be used. The message names it, the cause and the remedy."""


class OptionError(MapAlignError, ValueError):
    """An option is unknown, out of range, or at odds with another."""


class Cancelled(MapAlignError):
    """The caller set the `cancel` event."""
