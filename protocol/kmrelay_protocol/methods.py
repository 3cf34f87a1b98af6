"""The methods. Each is a form in which curves travel and a channel; code asks about those, and not about names."""

from dataclasses import dataclass
from typing import Literal

from kmrelay_protocol import limits

MethodName = Literal["spline", "paper", "masked"]
CurveForm = Literal["splines", "paper", "tallies", "periods", "split_periods"]
"""The field of a summary that carries the curves."""


@dataclass(frozen=True)
class Method:
    """`curves` serves a plain study. A `masked` channel shows the coordinator the totals, and the sites nothing."""

    curves: CurveForm
    masked: bool
    most_steps: int

    @property
    def has_knots(self) -> bool:
        """Whether curves are smoothed, on as many knots as the study's `knots` allows."""
        return self.curves != "tallies"

    @property
    def is_published(self) -> bool:
        """Whether it is the paper's own algorithm, which takes none of the later statistics."""
        return self.curves == "paper"


METHODS: dict[MethodName, Method] = {
    "spline": Method("splines", masked=False, most_steps=limits.MAX_STEPS),
    "paper": Method("paper", masked=False, most_steps=limits.MAX_STEPS),
    "masked": Method("tallies", masked=True, most_steps=limits.MAX_MASKED_STEPS),
}
