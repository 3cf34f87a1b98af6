"""Links between a share that falls with time and the scale on which it is a spline."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kmrelay_engine.arrays import Floats

LinkName = Literal["logit", "cloglog"]


@dataclass(frozen=True)
class Link:
    """The predictor rises as the share falls. `steepness` is −d share / d predictor, as a function of the share."""

    predictor: Callable[[Floats], Floats]
    share: Callable[[Floats], Floats]
    steepness: Callable[[Floats], Floats]


# The caps keep every share above 0, so that one can be divided by another.
LINKS: dict[LinkName, Link] = {
    "logit": Link(
        predictor=lambda share: np.log(1 / share - 1),
        share=lambda predictor: 1 / (1 + np.exp(np.minimum(predictor, 50))),
        steepness=lambda share: share * (1 - share),
    ),
    "cloglog": Link(
        predictor=lambda share: np.log(-np.log(share)),
        share=lambda predictor: np.exp(-np.exp(np.minimum(predictor, 4))),
        steepness=lambda share: -share * np.log(share),
    ),
}
