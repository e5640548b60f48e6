"""The root of every error that bad input causes."""


class QspecError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class IRError(QspecError):
    """A program or its text breaks a rule of the IR."""
