"""Private. What every other part builds on: errors, schemas, compiling and the task protocol."""

__version__ = "0.1.0"
