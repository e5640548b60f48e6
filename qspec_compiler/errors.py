"""What the compiler raises and warns of."""

from qspec_ir.errors import QspecError


class SpecError(QspecError):
    """A spec, or a file that it names, cannot be used. The message gives file, key and mend."""


class QspecWarning(UserWarning):
    """Something legal that is probably not what was meant, or that limits the accuracy."""
