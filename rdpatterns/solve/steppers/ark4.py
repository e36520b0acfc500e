"""The additive Runge-Kutta method ARK4(3)6L[2]SA of Kennedy and Carpenter (2003), in modes.

The linear part is implicit, by a small solve for each mode. So it may couple the species, hold odd
derivatives and change in time, none of which the exponential methods allow. It is L-stable.
"""

from __future__ import annotations

from ...discretize.modes import ModalSystem
from ...discretize.system import State, materialized, total
from ...space.transform import Array
from .base import Stepper, Trial, select

_SHARE = 4.0  # the embedded method is so good that its distance understates the error
GAMMA = 1 / 4
TIMES = (0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1)
WEIGHTS = (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, GAMMA)
EMBEDDED = (
    *(4586570599 / 29645900160, 0, 178811875 / 945068544),
    *(814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920),
)
#: The rows after the first, without the diagonal.
IMPLICIT = (
    (1 / 4,),
    (8611 / 62500, -1743 / 31250),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
    (15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912),
    WEIGHTS[:-1],
)
EXPLICIT = (
    (1 / 2,),
    (13861 / 62500, 6889 / 62500),
    (
        -116923316275 / 2393684061468,
        -2731218467317 / 15368042101831,
        9408046702089 / 11113171139209,
    ),
    (
        *(-451086348788 / 2902428689909, -2682348792572 / 7519795681897),
        *(12662868775082 / 11960479115383, 3355817975965 / 11060851509271),
    ),
    (
        *(647845179188 / 3216320057751, 73281519250 / 8382639484533),
        *(552539513391 / 3454668386233, 3354512671639 / 8306763924573, 4040 / 17871),
    ),
)


def _attempt(system: ModalSystem, y: State, memory: object, t: Array, h: Array, _: object) -> Trial:
    length = h.astype(system.dtype)

    def explicit(state: State, when: Array) -> State:
        return materialized(length * system.nonlinear(system.cells(state), when, state))

    def combined(weights: tuple[float, ...], changes: list[State]) -> State:
        return total(w * change for w, change in zip(weights, changes, strict=True) if w)

    solve = system.solver(GAMMA * length, t)
    stiff, mild = [materialized(length * system.linear(y, t))], [explicit(y, t)]
    for share, a, b in zip(TIMES[1:], IMPLICIT, EXPLICIT, strict=True):
        if system.timed:
            solve = system.solver(GAMMA * length, t + share * h)
        known = materialized(y + combined(a, stiff) + combined(b, mild))
        stage = materialized(solve(known))
        stiff.append(materialized((stage - known) / GAMMA))
        mild.append(explicit(stage, t + share * h))
    last = tuple(w - e for w, e in zip(WEIGHTS, (*EXPLICIT[-1], 0), strict=True))
    new = materialized(stage + combined(last, mild))
    gaps = tuple(w - e for w, e in zip(WEIGHTS, EMBEDDED, strict=True))
    error = materialized(combined(gaps, stiff) + combined(gaps, mild))
    return Trial(new, error, 4, 6, lambda accepted, _: (select(accepted, new, y), memory), _SHARE)


ARK4 = Stepper(ModalSystem, 4, _attempt, spectral=True, coupled=True)
