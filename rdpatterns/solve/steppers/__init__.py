"""The steppers, one to a file."""

from .adams import ADAMS
from .ark4 import ARK4
from .base import Stepper
from .etdrk4 import ETDRK4
from .euler import EULER
from .rkc import RKC
from .rock4 import ROCK4
from .rosenbrock import ROSENBROCK

STEPPERS: dict[str, Stepper] = {
    "adams": ADAMS,
    "etdrk4": ETDRK4,
    "ark4": ARK4,
    "rock4": ROCK4,
    "rkc": RKC,
    "rosenbrock": ROSENBROCK,
    "euler": EULER,
}
