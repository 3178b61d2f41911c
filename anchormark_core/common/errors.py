"""The one exception that means "the input is wrong", as opposed to a fault of ours."""


class InputError(ValueError):
    """A bad picture, key, message or setting. The text names the cause, and never holds key material."""


class MissingExtra(InputError):
    """An optional package is needed. The text says how to install it."""
