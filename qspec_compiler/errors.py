"""What the compiler raises and warns of."""

from qspec_ir.errors import QspecError


class SpecError(QspecError):
    """The error for a spec, or a file that it names, that cannot be used.

    The message gives the file, the key, the cause and how to mend it.
    """


class QspecWarning(UserWarning):
    """The warning for what is legal, but is probably not meant or limits the accuracy.

    Example:
        warnings.simplefilter("error", QspecWarning)
    """
