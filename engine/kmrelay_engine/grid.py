"""The time grid that all sites share."""

import math
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Bools, Column, Floats, Ints

# 0.1 + 0.2 and 0.3 must fall on one step, although their quotients by 0.1 lie on either side of 3.
_NEAR_TIE = 1e-9


@dataclass(frozen=True)
class Grid:
    """Steps 0 to `last`. A time t falls on step ceil(t / resolution); follow-up is censored at the horizon."""

    resolution: float
    horizon: float

    @property
    def last(self) -> int:
        return math.ceil(self.horizon / self.resolution * (1 - _NEAR_TIE))

    @property
    def times(self) -> Floats:
        """The time at which each step ends."""
        return np.minimum(np.arange(self.last + 1, dtype=np.float64) * self.resolution, self.horizon)

    def steps(self, time: Column) -> Ints:
        capped = np.minimum(time, self.horizon, dtype=np.float64)
        capped /= self.resolution
        capped *= 1 - _NEAR_TIE
        steps: Ints = np.ceil(capped, out=capped).astype(np.intp)
        return steps

    def within(self, time: Column) -> Bools:
        inside: Bools = time <= np.float64(self.horizon * (1 + _NEAR_TIE))
        return inside

    def landmark_step(self, time: float) -> int:
        """The last step that has ended by `time`."""
        if time >= self.horizon * (1 - _NEAR_TIE):
            return self.last
        return math.floor(time / self.resolution * (1 + _NEAR_TIE))
