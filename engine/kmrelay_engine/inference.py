"""One analysis: which statistics it has, and their estimates with covariances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmrelay_engine import bands, cox, influence, statistics
from kmrelay_engine.arrays import Bools, Floats
from kmrelay_engine.grid import Grid
from kmrelay_engine.influence import InfluenceSums
from kmrelay_engine.intervals import Joint
from kmrelay_engine.statistics import Statistic
from kmrelay_engine.tables import LifeTables

_GRADIENT_NUMBERS = 1 << 20  # of one block of statistics


@dataclass(frozen=True)
class Questions:
    """What an analysis is asked. Curves are estimated in their own right at the `anchors`, and follow them between.

    `skipped` holds the pairs of an arm and an anchor where that may not be done.
    """

    grid: Grid
    n_arms: int
    anchors: tuple[int, ...]
    competing: bool = False
    skipped: frozenset[tuple[int, int]] = frozenset()

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Each statistic's place among the rows of influence sums."""
        times, compared = len(self.anchors), int(self.n_arms > 1)
        sizes = {"survival": times, "incidence": times * self.competing, "restricted_mean": 1}
        sizes |= {"log_hazard_ratios": compared, "logrank": compared, "trend": compared}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True) if size}

    @property
    def n_rows(self) -> int:
        return int(max(rows.stop for rows in self.rows.values()))

    @cached_property
    def kept(self) -> Bools:
        """[anchor, arm]."""
        return np.array([[(arm, step) not in self.skipped for arm in range(self.n_arms)] for step in self.anchors])


@dataclass(frozen=True)
class Curve:
    """One arm's values per step. The errors are NaN where a method gives none."""

    survival: Floats
    se: Floats
    incidence: Floats
    incidence_se: Floats
    at_risk: Floats


@dataclass(frozen=True)
class LogRank:
    """`scores` are observed less expected events.

    `information` is their scale, against which a variance counts as 0.
    """

    scores: Joint
    observed: Floats
    information: Floats

    @property
    def expected(self) -> Floats:
        return np.maximum(self.observed - self.scores.value, 0)

    @property
    def comparable(self) -> Bools:
        """The arms after the first that the data can compare with the rest."""
        scale = np.diag(self.information)
        usable: Bools = (np.diag(self.scores.covariance) > 1e-12 * scale**2) & (scale > 0)
        return usable & (np.arange(len(scale)) > usable.argmax())

    @property
    def z(self) -> float | None:
        """With two arms: positive when the second has more events than expected."""
        if len(self.observed) != 2 or not self.comparable[1]:
            return None
        return float(self.scores.value[1] / np.sqrt(self.scores.covariance[1, 1]))


@dataclass(frozen=True)
class Trend:
    """The scores of the test of proportional hazards, and how far the log hazard ratios move over follow-up."""

    scores: Joint
    slopes: Floats


@dataclass(frozen=True)
class Estimates:
    """One analysis, unweighted or weighted. `risks` holds the cumulative incidences by anchor."""

    curves: tuple[Curve, ...]
    risks: dict[int, Joint]
    restricted_means: Joint | None = None
    log_hazard_ratios: Joint | None = None
    logrank: LogRank | None = None
    trend: Trend | None = None


@dataclass(frozen=True)
class Analysis:
    """The statistics of one set of tables. Sites and the coordinator derive the same ones from the same tables."""

    tables: LifeTables
    questions: Questions

    @cached_property
    def _null(self) -> cox.Cox:
        return cox.null_model(self.tables)

    @cached_property
    def _fitted(self) -> cox.Cox:
        return cox.fitted_model(self.tables)

    def statistics(self) -> Iterator[Statistic]:
        """In the order of `Questions.rows`, a few rows at a time."""
        tables, asked = self.tables, self.questions
        size = max(1, _GRADIENT_NUMBERS // (asked.n_arms * tables.sums.size))
        for at_steps in (statistics.survival, statistics.incidence)[: 1 + asked.competing]:
            for start in range(0, len(asked.anchors), size):
                block = at_steps(tables, list(asked.anchors[start : start + size]))
                block.gradient[~asked.kept[start : start + size]] = 0
                yield block
        yield statistics.restricted_mean(tables, asked.grid)
        if asked.n_arms > 1:
            yield cox.log_hazard_ratios(self._fitted)
            yield cox.logrank_scores(self._null)
            yield cox.trend_scores(self._fitted, cox.event_clock(self._fitted))

    def estimates(self, weighted: bool, sums: InfluenceSums | None = None) -> Estimates:
        """Without `sums` from the sites, the tables are taken as they are and the weights as known."""
        values, covariances = self._rows(sums)
        rows = self.questions.rows

        def joint(name: str) -> Joint:
            return Joint(values[rows[name]][0], covariances[rows[name]][0])

        curves, risks = self._curves(values, covariances)
        if self.questions.n_arms == 1:
            return Estimates(curves, risks, joint("restricted_mean"))
        ratios, scores, trend, fitted = joint("log_hazard_ratios"), joint("logrank"), joint("trend"), self._fitted
        if not weighted:
            scores = Joint(scores.value, cox.hypergeometric_covariance(self._null))
        return Estimates(
            curves=curves,
            risks=risks,
            restricted_means=joint("restricted_mean"),
            log_hazard_ratios=Joint(np.where(fitted.among, ratios.value, np.nan), ratios.covariance),
            logrank=LogRank(scores, self.tables.events.sum(axis=1), self._null.information()),
            trend=Trend(trend, cox.trend_slopes(fitted, cox.event_clock(fitted), trend.value)),
        )

    def _rows(self, sums: InfluenceSums | None) -> tuple[Floats, Floats]:
        if sums is None:
            parts = [(each.value, influence.from_tables(each, self.tables)) for each in self.statistics()]
            return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        # The update is θ + Σwφ − gradient·tables, and that last product is θ for a sum and 0 for the rest.
        return np.concatenate(
            [each.value * (not each.is_sum) for each in self.statistics()]
        ) + sums.totals, sums.products

    def _curves(self, values: Floats, covariances: Floats) -> tuple[tuple[Curve, ...], dict[int, Joint]]:
        tables, asked = self.tables, self.questions
        rows = asked.rows["survival"]
        gone, errors = 1 - statistics.survival_curves(tables), bands.survival_errors(tables)
        risk, risk_errors = gone, errors = self._tied(gone, errors, 1 - values[rows], covariances[rows])
        if asked.competing:
            rows = asked.rows["incidence"]
            risk, risk_errors = statistics.incidence_curves(tables), bands.incidence_errors(tables)
            risk, risk_errors = self._tied(risk, risk_errors, values[rows], covariances[rows])
            risk = np.minimum(risk, gone)
        risks = {}
        for step, covariance in zip(asked.anchors, covariances[rows], strict=True):
            # An arm that is only read from its curve here has no covariance with the others, and takes the band's.
            joined = covariance.copy()
            np.fill_diagonal(joined, risk_errors[:, step] ** 2)
            risks[step] = Joint(risk[:, step], joined)
        return tuple(map(Curve, 1 - gone, errors, risk, risk_errors, tables.at_risk)), risks

    def _tied(self, curves: Floats, errors: Floats, values: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Rising curves and their errors [arm, step], made to agree with the estimates at each arm's anchors."""
        lines, spreads = [], []
        for arm, kept in enumerate(self.questions.kept.T):
            steps = np.array(self.questions.anchors)[kept].tolist()
            lines.append(bands.through_values(curves[arm], steps, values[kept, arm]))
            spreads.append(bands.through_errors(errors[arm], steps, covariances[kept, arm, arm]))
        return np.array(lines), np.array(spreads)
