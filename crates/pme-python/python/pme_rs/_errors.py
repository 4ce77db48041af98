"""The exceptions. Each message names the cause, with atoms counted from 0."""


class Error(ValueError):
    """Any refusal. The solver stays usable."""


class InputError(Error):
    """An atom, pair, cell or option is not valid."""


class ToleranceError(Error):
    """No plan keeps the tolerance."""


class UnsupportedError(Error):
    """The options are valid one by one, but not together."""


class LimitError(Error):
    """The input is past a stated limit, or memory ran out."""
