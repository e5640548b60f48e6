"""The `qspec` command."""

from qspec_compiler.cli.entry import main

__all__ = ["main"]
