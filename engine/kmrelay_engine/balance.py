"""The sums that show what the weights did: means, spreads and the overlap of propensity scores."""

from dataclasses import dataclass, replace

import numpy as np

from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.propensity import chances
from kmrelay_engine.terms import Terms
from kmrelay_engine.weighting import Weighting

SCORE_BINS = 10


@dataclass(frozen=True)
class Balance:
    """[arm, term]: Σx, Σx² and Σwx, uncentred. [arm]: Σw² and Σw³. The intercept gives n and Σw."""

    totals: Floats
    squares: Floats
    weighted_totals: Floats
    weight_squares: Floats
    weight_cubes: Floats

    @property
    def arm_weights(self) -> Floats:
        return self.weighted_totals[:, 0]

    @property
    def effective_sizes(self) -> Floats:
        """Kish's (Σw)² / Σw²."""
        return ratio(self.arm_weights**2, self.weight_squares)

    @property
    def largest_shares(self) -> Floats:
        """A lower bound on the heaviest patient's share of each arm, close when one patient stands out.

        The true maximum is one patient's value, so it never travels.
        """
        return ratio(ratio(self.weight_cubes, self.weight_squares), self.arm_weights)


@dataclass(frozen=True)
class Spread:
    """[arm, term]: Σx² and Σwx², of the centred terms."""

    squares: Floats
    weighted_squares: Floats


def describe(cohort: Cohort, weighting: Weighting, weights: Floats) -> tuple[Balance, Spread, Floats]:
    """In one sweep. The last is head counts [arm, bin] of the chance of any arm but the first."""
    model, centre = weighting.model, weighting.model.terms.centre
    n_arms = model.n_arms
    linear, squares = np.zeros((2, 2 * n_arms, len(model.terms)))  # per arm, unweighted and then weighted
    powers, bins = np.zeros((2, n_arms)), np.zeros(n_arms * SCORE_BINS)
    for rows, design in model.terms.blocks(cohort):
        members, w = model.members(cohort, rows), weights[rows]
        both = np.vstack([members, members * w])
        linear += both @ design.T
        squares += both @ (design * design).T
        powers += [both[n_arms:] @ w, both[n_arms:] @ (w * w)]
        score = 1 - chances(model.log_odds(weighting.coefficients, design))[0]
        place = np.minimum(np.nan_to_num(score) * SCORE_BINS, SCORE_BINS - 1).astype(np.intp)
        bins += np.bincount(cohort.arm[rows].astype(np.intp) * SCORE_BINS + place, minlength=len(bins))
    raw, raw_squares = linear, squares
    if centre is not None:
        raw, raw_squares = linear + centre * linear[:, :1], squares + centre * (2 * linear + centre * linear[:, :1])
    balance = Balance(raw[:n_arms], raw_squares[:n_arms], raw[n_arms:], *powers)
    return balance, Spread(squares[:n_arms], squares[n_arms:]), bins.reshape(n_arms, -1)


def term_sums(cohort: Cohort, terms: Terms) -> Floats:
    """[3, term]: how many patients have a value other than 0, Σx and Σx²."""
    sums = np.zeros((3, len(terms)))
    for _, design in replace(terms, centre=None).blocks(cohort):
        sums += [np.count_nonzero(design, axis=1), design.sum(axis=1), np.einsum("ti,ti->t", design, design)]
    return sums


@dataclass(frozen=True)
class Moments:
    """[arm, covariate], over numeric columns, all levels and the indicators. Weighted variances may be unknown: NaN."""

    means: Floats
    weighted_means: Floats
    variances: Floats
    weighted_variances: Floats

    def standardised_differences(self, weighted: bool) -> Floats:
        """The arm furthest from the first, minus the first; NaN without spread.

        Both kinds use the unweighted spread, so only the means can change them.
        """
        means = self.weighted_means if weighted else self.means
        spread, gaps = np.sqrt(self.variances.mean(axis=0)), means[1:] - means[0]
        return np.where(spread > 0, ratio(_largest(gaps), spread), np.nan)

    @property
    def variance_ratios(self) -> Floats:
        """After weighting: the arm furthest from the first, over the first. NaN without spread."""
        logs = np.log(np.where(self.weighted_variances > 0, self.weighted_variances, np.nan))
        return np.exp(_largest(logs[1:] - logs[0]))


def _largest(gaps: Floats) -> Floats:
    furthest: Floats = gaps[np.abs(gaps).argmax(axis=0), np.arange(gaps.shape[1])]
    return furthest


def per_covariate(sums: Floats, terms: Terms) -> Floats:
    """Sums [arm, term] of uncentred terms become sums per numeric column, level and indicator.

    A reference level is what the other levels and the missing values leave.
    """
    columns, absent = [sums[:, 1 : 1 + terms.n_numeric]], _absent(sums, terms)
    for column in range(terms.n_numeric, len(terms.plain)):
        others = sums[:, terms.plain[column]]
        columns += [np.maximum(sums[:, 0] - others.sum(axis=1) - absent[:, column], 0)[:, None], others]
    return np.hstack([*columns, absent[:, terms.indicators]])


def _absent(sums: Floats, terms: Terms) -> Floats:
    """[arm, column]: the sums of the missing-value indicators, and 0 for a column without one."""
    absent = np.zeros((len(sums), len(terms.plain)))
    absent[:, terms.indicators] = sums[:, len(terms) - len(terms.indicators) :]
    return absent


def moments(sums: Balance, spread: Spread | None, terms: Terms) -> Moments:
    """A numeric column's are over the patients who have a value. The variances are sample variances."""
    centre = np.zeros(len(terms)) if spread is None or terms.centre is None else terms.centre
    means, variances = _moments(sums.totals, spread.squares if spread else sums.squares, centre, terms)
    patients = _among(sums.totals, terms)
    unknown = np.full_like(sums.totals, np.nan)
    weighted = _moments(sums.weighted_totals, spread.weighted_squares if spread else unknown, centre, terms)
    correction = ratio(patients, patients - 1)
    return Moments(means, weighted[0], variances * correction, weighted[1] * correction)


def _among(totals: Floats, terms: Terms) -> Floats:
    """[arm, covariate]: the total that each mean is over."""
    among = np.repeat(totals[:, :1], terms.n_numeric + sum(terms.n_levels) + len(terms.indicators), axis=1)
    among[:, : terms.n_numeric] -= _absent(totals, terms)[:, : terms.n_numeric]
    return among


def _moments(totals: Floats, squares: Floats, centre: Floats, terms: Terms) -> tuple[Floats, Floats]:
    among, numeric = _among(totals, terms), slice(terms.n_numeric)
    means = ratio(per_covariate(totals, terms), among)
    variances = means * (1 - means)
    centre = centre[1:][numeric]
    missing = (totals[:, :1] - among[:, numeric]) * centre**2  # they are held as 0
    mean_squares = ratio(squares[:, 1:][:, numeric] - missing, among[:, numeric])
    excess = mean_squares - (means[:, numeric] - centre) ** 2
    variances[:, numeric] = np.where(excess <= 1e-12 * mean_squares + (1e-13 * centre) ** 2, 0, excess)
    return means, variances
