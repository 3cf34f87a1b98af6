"""The statistics that compare arms, from Breslow's partial likelihood: hazard ratios, and two score tests.

Competing events only leave the risk set, so all are cause-specific.
"""

from functools import cached_property

import numpy as np

from kmrelay_engine.arrays import Bools, Floats, ratio
from kmrelay_engine.information import covariance, restricted
from kmrelay_engine.statistics import Statistic, over_cells
from kmrelay_engine.tables import LifeTables


class Cox:
    """The model with a term per arm, at given log hazard ratios. Only the arms `among` take part."""

    def __init__(self, tables: LifeTables, log_ratios: Floats, among: Bools) -> None:
        self.tables, self.log_ratios, self.among = tables, log_ratios, among
        self.events = tables.events * among[:, None]
        self.relative = np.exp(log_ratios) * among
        self.risk = self.relative @ tables.at_risk
        self.shares = ratio(self.relative[:, None] * tables.at_risk, self.risk)
        self.all_events = self.events.sum(axis=0)

    @cached_property
    def log_likelihood(self) -> float:
        logs = np.log(np.where(self.risk > 0, self.risk, 1))
        return float(self.events @ (self.risk > 0) @ self.log_ratios - self.all_events @ logs)

    def score(self, emphasis: Floats | float = 1.0) -> Floats:
        """Observed less expected events per arm, with an emphasis on each step."""
        total: Floats = (self._surprise * self.events * emphasis).sum(axis=(1, 2))
        return total

    def score_gradient(self, emphasis: Floats | float = 1.0) -> Floats:
        """[arm, then the tables' arm, kind, step]."""
        by_events = self._surprise * emphasis * self.among[:, None]
        by_risk = -by_events * self.relative[:, None] * ratio(self.all_events, self.risk)
        return over_cells(np.stack([by_events, np.zeros_like(by_events)], axis=-2), by_risk)

    def information(self, emphasis: Floats | float = 1.0) -> Floats:
        together = (self.shares * self.all_events * emphasis) @ self.shares.T
        np.fill_diagonal(together, 0)
        information: Floats = np.diag(together.sum(axis=1)) - together
        return information

    @cached_property
    def inverse_information(self) -> Floats:
        """With the first arm held at 0."""
        return covariance(restricted(self.information(), np.arange(len(self.among)) > 0))

    @cached_property
    def _surprise(self) -> Floats:
        """[j, i, step]: 1{i = j} less arm j's share of the risk.

        1 − share is a sum, so it is exactly 0 where it should be.
        """
        same = np.eye(len(self.among))
        return np.where(same[:, :, None] > 0, ((1 - same) @ self.shares)[:, None], -self.shares[:, None])


def null_model(tables: LifeTables) -> Cox:
    n_arms = len(tables.at_risk)
    return Cox(tables, np.zeros(n_arms), np.ones(n_arms, bool))


def fitted_model(tables: LifeTables) -> Cox:
    """Arms whose hazard ratio to the first is 0 or infinite are left out, which does not change the others'."""
    n_arms = len(tables.at_risk)
    meets = (tables.events > 0).astype(np.float64) @ (tables.at_risk > 0).T + np.eye(n_arms) > 0
    reaches = np.linalg.matrix_power(meets.astype(np.float64), n_arms) > 0
    model = Cox(tables, np.zeros(n_arms), reaches[0] & reaches[:, 0])
    for _ in range(200):
        step = model.inverse_information @ model.score()
        if (longest := np.abs(step).max()) < 1e-12:
            break
        step *= min(1, 3 / longest)
        floor = model.log_likelihood - 1e-11 * (abs(model.log_likelihood) + model.all_events.sum())
        while (tried := Cox(tables, model.log_ratios + step, model.among)).log_likelihood < floor and step.any():
            step /= 2
        model = tried
    return model


def log_hazard_ratios(fitted: Cox) -> Statistic:
    """Each arm against the first. 0, with no gradient, for the first itself and for those left out."""
    gradient = np.tensordot(fitted.inverse_information, fitted.score_gradient(), 1)
    return Statistic(fitted.log_ratios[None], gradient[None])


def logrank_scores(null: Cox) -> Statistic:
    return Statistic(null.score()[None], null.score_gradient()[None], is_sum=True)


def hypergeometric_covariance(null: Cox) -> Floats:
    """Of the unweighted log-rank scores."""
    events, risk = null.all_events, null.risk
    # Smoothed risk sets can hold a fraction of a patient, where the correction for ties would pass 1.
    return null.information(np.minimum(ratio(risk - events, risk - 1), np.where(events < 1, 1.0, np.inf)))


def event_clock(fitted: Cox) -> Floats:
    """Time as the share of all events that have happened, which no outlying time can dominate."""
    return ratio(np.cumsum(fitted.all_events) - fitted.all_events / 2, fitted.all_events.sum(keepdims=True))


def trend_scores(fitted: Cox, clock: Floats) -> Statistic:
    """The scores for log hazard ratios that change along `clock`, after Grambsch and Therneau."""
    refit = fitted.information(clock) @ fitted.inverse_information
    gradient = fitted.score_gradient(clock) - np.tensordot(refit, fitted.score_gradient(), 1)
    return Statistic(fitted.score(clock)[None], gradient[None], is_sum=True)


def trend_slopes(fitted: Cox, clock: Floats, scores: Floats) -> Floats:
    """Roughly how far each log hazard ratio moves from the first event to the last."""
    shared = fitted.information(clock)
    information = fitted.information(clock**2) - shared @ fitted.inverse_information @ shared
    varies = np.diag(information) > 1e-9 * np.diag(fitted.information())
    return covariance(restricted(information, varies & (np.arange(len(scores)) > 0))) @ scores
