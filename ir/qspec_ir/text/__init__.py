"""Prints a program as text and reads it back: `to_text`, `from_text` and `read_program`."""

from qspec_ir.text.parser import from_text, read_program
from qspec_ir.text.printer import to_text

__all__ = ["from_text", "read_program", "to_text"]
