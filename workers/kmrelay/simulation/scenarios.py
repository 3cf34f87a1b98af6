"""The simulated populations: A to E from the paper's Table 1, and others that it leaves out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from kmrelay_engine.arrays import Floats, Ints
from kmrelay_engine.cohort import COMPETING, Cohort
from kmrelay_engine.grid import Grid

HAZARD_RATIOS = (1.0, 1.15, 1.3)
QUANTILES = (0.25, 0.35, 0.5, 0.7)

# The paper gives only the total, the smallest and the largest.
_SMALL = (350, 150, 100, 70, 50, 30, 20, 15, 10, 5)
_LARGE = (1000, 350, 250, 150, 100, 70, 40, 25, 10, 5)


@dataclass(frozen=True)
class Scenario:
    """Event times are Weibull, and are recorded on the grid.

    With `censored`, censoring is exponential, at the rate that gives that share under no effect. Without it the
    outcome is rare, and most follow-up ends at a second dose. A site's `level` multiplies its hazard and its odds of
    treatment by 2**level and its censoring rate by 4**level, and is known to the propensity model.

    With `deaths`, the rate of an event that competes with the one studied, the sites are censored alike and their level
    is hidden. `site_effects` and `competing_values` say whether the study has those keys.
    """

    title: str
    sizes: tuple[int, ...]
    confounders: Literal["none", "binary", "normal"]
    scale: float
    shape: float
    censored: float | None
    levels: tuple[float, ...] = (0.0,) * 10
    resolution: float = 0.1
    horizon: float = 60.0
    deaths: float = 0.0
    site_effects: bool = False
    competing_values: bool = False

    @property
    def grid(self) -> Grid:
        return Grid(self.resolution, self.horizon)

    @property
    def covariates(self) -> tuple[str, ...]:
        own = {"none": (), "binary": ("x",), "normal": ("x1", "x2")}[self.confounders]
        return (*own, "level") if any(self.levels) and not self.deaths else own

    @cached_property
    def landmark_steps(self) -> Ints:
        """Quantiles of the untreated event time; for a rare or competing outcome, among events by the horizon."""
        incidence = 1 - self.survival(1.0)
        reached = 1 if self.censored and not self.deaths else incidence[-1]
        steps: Ints = np.searchsorted(incidence, np.array(QUANTILES) * reached)
        return steps

    def survival(self, hazard_ratio: float) -> Floats:
        """Per step, what Kaplan-Meier tends to if everyone has this hazard ratio.

        That is the true survival, except where sites differ in both hazard and censoring: pooling is biased there too.
        With competing deaths it is 1 less the true cumulative incidence.
        """
        if self.deaths:
            events = self._population(hazard_ratio, np.exp(-self.deaths * self._exposure))[0]
            return 1 - np.cumsum(events, dtype=np.float64)
        events, at_risk = self._population(hazard_ratio, self._followed)
        return np.cumprod(1 - events / at_risk, dtype=np.float64)

    def draw(self, random: np.random.Generator) -> list[Cohort]:
        """A cohort per hazard ratio, site after site. They differ only in the effect of treatment."""
        size, level = sum(self.sizes), np.repeat(self.levels, self.sizes)
        if self.confounders == "normal":
            columns = list(random.standard_normal((2, size)))
            score = (columns[0] + columns[1]) / 2
            chance = expit(score + np.log(2) * level)
        elif self.confounders == "binary":
            score = (random.random(size) < 0.5) * 1.0
            columns, chance = [score], 0.3 + 0.4 * score
        else:
            columns, score, chance = [], np.zeros(size), np.full(size, 0.5)
        treated = random.random(size) < chance
        untreated_time = self._scales(score) * (random.exponential(size=size) / 2**level) ** (1 / self.shape)
        sites = zip(self._followed, self.sizes, strict=True)
        last_seen = np.concatenate([np.searchsorted(-followed, -random.random(n)) - 1 for followed, n in sites])
        numeric = (*columns, level)[: len(self.covariates)]
        death = np.ceil(random.exponential(1 / self.deaths, size) / self.resolution) if self.deaths else np.inf
        last_step, otherwise = np.minimum(last_seen, death), COMPETING * self.competing_values * (death <= last_seen)
        cohorts = []
        for hazard_ratio in HAZARD_RATIOS:
            step = np.ceil(untreated_time / np.where(treated, hazard_ratio ** (1 / self.shape), 1) / self.resolution)
            time, kind = np.minimum(step, last_step) * self.resolution, np.where(step <= last_step, 1, otherwise)
            cohorts.append(Cohort(time, kind.astype(np.uint8), treated.astype(np.uint8), numeric))
        return cohorts

    def _scales(self, score: Floats) -> Floats:
        scales: Floats = self.scale * (1 - score / 2 if self.confounders == "binary" else np.exp(score))
        return scales

    def _population(self, hazard_ratio: float, followed: Floats) -> tuple[Floats, Floats]:
        """The expected shares with an event, and at risk, at each step."""
        if self.confounders == "normal":
            scores, mass = np.polynomial.hermite.hermgauss(40)  # for a normal of variance 1/2, as the score is
        else:
            scores = np.arange(2.0 if self.confounders == "binary" else 1.0)
            mass = np.ones(len(scores))
        hazard = hazard_ratio * (self.grid.times[:, None] / self._scales(scores)) ** self.shape
        alive = np.exp(-np.multiply.outer(2 ** np.array(self.levels), hazard)) @ mass / mass.sum()
        before, share = np.hstack([alive[:, :1], alive[:, :-1]]), np.array(self.sizes) / sum(self.sizes)
        return share @ ((before - alive) * followed), share @ (before * followed)

    @property
    def _exposure(self) -> Floats:
        """The time before each step."""
        return np.maximum(self.grid.times - self.resolution, 0)

    @cached_property
    def _followed(self) -> Floats:
        """Per site and step, the chance of not being censored before it."""
        times, censored = self.grid.times, self.censored
        if censored is None:
            others = np.minimum((201 - times) / 200, 1)
            return np.tile(0.35 * (times <= 21) + 0.35 * (times <= 28) + 0.3 * others, (len(self.sizes), 1))
        exposure = np.outer((1.0 if self.deaths else 4.0) ** np.array(self.levels), self._exposure)
        rate = brentq(lambda rate: self._population(1.0, np.exp(-rate * exposure))[0].sum() - (1 - censored), 0, 10)
        followed: Floats = np.exp(-rate * exposure)
        return followed


_D = Scenario("Weibull, 2,000 patients", _LARGE, "normal", 12, 0.5, 0.3)
_F = replace(_D, title="Sites that differ", levels=(0.5, -1, 1, -0.5, 0, -1, 1, -0.5, 0.5, 0))
_H = replace(_F, title="Confounding by site, deaths", deaths=0.1, site_effects=True, competing_values=True)
SCENARIOS = {
    "A": Scenario("No confounder", _SMALL, "none", 15, 1, 0.3),
    "B": Scenario("Binary confounder", _SMALL, "binary", 20, 1, 0.3),
    "C": replace(_D, title="Weibull, 800 patients", sizes=_SMALL),
    "D": _D,
    "E": replace(_D, title="Weibull, half censored", censored=0.5),
    "F": _F,
    "G": Scenario("Rare events", tuple(50 * n for n in _LARGE), "normal", 3.17e7, 0.5, None, resolution=1, horizon=90),
    "H": _H,
    "I": replace(_H, title="H without site_effects", site_effects=False),
    "J": replace(_H, title="H with deaths as censored", competing_values=False),
}
