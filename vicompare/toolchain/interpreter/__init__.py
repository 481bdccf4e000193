"""Stan's algorithms on the stanli interpreter, so that an edited program needs no C++ compiler."""

from vicompare.toolchain.interpreter.executable import interpreted_executable
from vicompare.toolchain.interpreter.refusal import CannotInterpret

__all__ = ["CannotInterpret", "interpreted_executable"]
