"""What is compiled: a scheme with a stepper."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..discretize.scheme import DIFFERENCES, Scheme
from ..discretize.system import ALL_TIMES, Numbers, System, Window
from .steppers import STEPPERS, Stepper


@dataclass(frozen=True)
class Program:
    scheme: Scheme
    name: str  # of the stepper
    adaptive: bool
    devices: int = 1

    @property
    def stepper(self) -> Stepper:
        return STEPPERS[self.name]

    @property
    def local(self) -> bool:
        """Whether it uses no transform, which would spread each error over the whole box."""
        preconditioned = self.stepper.implicit and self.scheme.stiff
        return self.scheme.method == DIFFERENCES and not (self.stepper.modal or preconditioned)

    def truncated(self, factor: float) -> Program:
        return replace(self, scheme=replace(self.scheme, truncation=factor))

    def system(self, numbers: Numbers, window: Window = ALL_TIMES) -> System:
        return self.stepper.system(self.scheme, numbers, window)
