"""What a user asks of a reduction: the tolerances, the solver and the limits."""

import math
from dataclasses import dataclass, field

from ..declaration.parameters import require_count, require_tolerance
from ..errors import InputError
from ..runtime.deadline import Deadline
from ..runtime.progress import StatusLines
from ..solvers.factorisation import Backend


class _Default(float):
    """A number that shows that its argument was left out."""


DEFAULT_TOL: float = _Default(1e-6)


@dataclass(frozen=True)
class Tolerances:
    """At least one is given (docs/api.md)."""

    tol: float | None = None  # on the field and the residual, and on the outputs unless they have their own
    output_tol: float | None = None

    @classmethod
    def checked(cls, tol: float | None, output_tol: float | None) -> "Tolerances":
        if output_tol is None:
            tol = DEFAULT_TOL if tol is None else tol
        else:
            require_tolerance(output_tol, "output_tol")
            if tol is None or tol is DEFAULT_TOL:
                return cls(None, float(output_tol))
        require_tolerance(tol)
        return cls(float(tol), output_tol and float(output_tol))

    @property
    def outputs(self) -> float:
        return self.output_tol or self.field

    @property
    def field(self) -> float:
        """Where nothing is promised of the field, it is still held to the root of `output_tol`.

        Away from its frequency, a resonance shows far less in an output than in the field (docs/reduction.md).
        """
        return self.tol or math.sqrt(self.outputs)

    @property
    def residual(self) -> float:
        return self.tol or math.inf

    @property
    def tightest(self) -> float:
        return min(self.outputs, self.field)

    @property
    def name(self) -> str:
        """Of the one on the outputs, for messages."""
        return "output_tol" if self.output_tol else "tol"

    def require_outputs(self, has_outputs: bool) -> None:
        if self.output_tol and not has_outputs:
            raise InputError(
                "output_tol is a tolerance on the outputs, and there are none. Give an output, or use tol."
            )

    def loosened_to(self, error: float) -> "Tolerances":
        return Tolerances(self.tol and max(self.tol, error), self.output_tol and max(self.output_tol, error))


@dataclass(frozen=True)
class Settings:
    tolerances: Tolerances
    max_size: int | None = None
    backend: Backend | None = None
    status: StatusLines = field(default_factory=lambda: StatusLines(None))
    deadline: Deadline = field(default_factory=Deadline)

    def __post_init__(self) -> None:
        if self.max_size is not None:
            require_count("max_size", self.max_size)
