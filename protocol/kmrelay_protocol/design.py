"""All that follows from a study: its populations, kinds of exit, model, form of curves, channel and passes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import msgspec
import numpy as np

from kmrelay_engine import periods, spline
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import CENSORED, COMPETING, ENTERED, EVENT, Cohort
from kmrelay_engine.inference import Questions
from kmrelay_engine.paper.curves import Setup
from kmrelay_engine.periods import Layout
from kmrelay_engine.propensity import Model
from kmrelay_engine.terms import Terms
from kmrelay_protocol.limits import FEWEST_MASKED_SITES
from kmrelay_protocol.methods import CurveForm
from kmrelay_protocol.study import Paper, Propensity, Study

KIND_NAMES = {CENSORED: "censored", EVENT: "events", COMPETING: "competing", ENTERED: "entered"}
_THRESHOLD_RUNGS = 40
_FURTHER_ANCHORS = 6


@dataclass(frozen=True)
class Population:
    """The whole cohort, or one subgroup. Each is an analysis of its own, with its own propensity model."""

    column: str | None = None
    name: str = ""

    @property
    def where(self) -> str:
        """For the end of a sentence."""
        return f" in the subgroup {self.column}: {self.name}" if self.column else ""


@dataclass(frozen=True)
class Selection:
    """One population's patients at one site, and how many were left out for each of `Design.exclusions`."""

    cohort: Cohort
    excluded: Floats


@dataclass(frozen=True)
class Design:
    study: Study

    @cached_property
    def populations(self) -> tuple[Population, ...]:
        groups = (Population(column, name) for column, names in self.study.splits.items() for name in names)
        return (Population(), *groups)

    @cached_property
    def splits(self) -> dict[str, range]:
        """Per subgroup column, the places of its groups among the populations."""
        columns = [population.column for population in self.populations]
        return {
            name: range(columns.index(name), columns.index(name) + columns.count(name)) for name in self.study.splits
        }

    @property
    def n_arms(self) -> int:
        return len(self.study.arms)

    @cached_property
    def kinds(self) -> tuple[int, ...]:
        outcome = self.study.outcome
        return (CENSORED, EVENT, *[COMPETING][: len(outcome.competing_values)], *[ENTERED][: bool(outcome.entry)])

    @property
    def weighted(self) -> bool:
        return self.study.propensity is not None

    @property
    def analyses(self) -> tuple[bool, ...]:
        """Whether each is weighted."""
        return (False, True) if self.weighted else (False,)

    @cached_property
    def settings(self) -> Propensity:
        return self.study.propensity or Propensity()

    @property
    def estimated(self) -> bool:
        return self.settings.variance == "estimated"

    @cached_property
    def model(self) -> Model:
        study, settings, place = self.study, self.settings, self.covariates.index
        terms = Terms(
            n_numeric=len(study.numeric),
            n_levels=tuple(map(len, study.categorical.values())),
            splines=tuple((place(column), knots) for column, knots in sorted(settings.splines.items())),
            interactions=tuple((place(a), place(b)) for a, b in settings.interactions),
            indicators=tuple(map(place, settings.missing_indicator)),
        )
        return Model(terms, self.n_arms, settings.site_effects)

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The model's columns, in the order in which `Terms` numbers them."""
        return self.study.roles["covariate"]

    @cached_property
    def term_names(self) -> tuple[str, ...]:
        if not self.weighted:
            return ()
        terms, levels = self.model.terms, self.study.categorical.items()
        plain = ["intercept", *self.study.numeric, *(f"{name}={level}" for name, each in levels for level in each[1:])]
        curved = (
            self.covariates[column] + "'" * n for column, knots in terms.splines for n in range(1, len(knots) - 1)
        )
        products = (f"{plain[a]}:{plain[b]}" for a, b in terms.products)
        return (*plain, *curved, *products, *(f"{name} missing" for name in self.settings.missing_indicator))

    @cached_property
    def categories(self) -> tuple[tuple[int, ...], ...]:
        """Per set of patients that the model can single out, the covariates that define it."""
        terms, none = self.model.terms, np.zeros(0)
        nobody = Cohort(
            time=none,
            event=none,
            arm=none,
            numeric=(none,) * terms.n_numeric,
            categorical=(none,) * len(terms.n_levels),
            missing=(none > 0,) * len(terms.indicators),
        )
        return tuple(columns for columns, _ in terms.categories(nobody))

    @property
    def masked(self) -> bool:
        """Whether every pass is.

        Site effects need that too: running head counts would show a site's share of each arm.
        """
        return self.study.traits.masked or self.settings.site_effects

    @property
    def fewest_sites(self) -> int:
        """That must hold patients. Under `min_cell` it is two, where the sites' policies allow that."""
        return FEWEST_MASKED_SITES - bool(self.study.min_cell) if self.study.traits.masked else 1

    @cached_property
    def curves(self) -> CurveForm:
        """The method's own form serves two kinds of exit on its own channel. Sums per period serve all else."""
        if len(self.kinds) == 2 and not self.study.min_cell and self.masked == self.study.traits.masked:
            return self.study.traits.curves
        return "periods" if self.masked else "split_periods"

    @property
    def exact(self) -> bool:
        """Whether the coordinator gets the pooled tables, step by step."""
        return not (self.study.traits.has_knots or self.study.min_cell)

    @property
    def needs_influence(self) -> bool:
        return self.estimated or ENTERED in self.kinds or (self.curves != self.study.traits.curves and not self.exact)

    @property
    def fewest_passes(self) -> int:
        return 1 + self.masked + self.weighted * (1 + bool(self.study.min_cell)) + self.needs_influence

    @property
    def max_passes(self) -> int:
        return self.settings.max_passes if self.weighted else self.fewest_passes

    @cached_property
    def later_keys(self) -> list[str]:
        """The statistical keys in use that the paper's method does not have."""
        study, model = self.study, self.settings
        used = {
            "outcome.entry": study.outcome.entry,
            "outcome.competing_values": study.outcome.competing_values,
            "third arm in treatment.arms": study.arms[2:],
            'propensity.variance = "estimated"': model.variance == "estimated",
            "propensity.site_effects": model.site_effects,
            "propensity.splines": model.splines,
            "propensity.interactions": model.interactions,
            "propensity.missing_indicator": model.missing_indicator,
            "[subgroups]": study.subgroups,
            "min_cell": study.min_cell,
        }
        return [key for key, value in used.items() if value]

    @cached_property
    def ladder(self) -> tuple[int, ...]:
        """Steps that owe nothing to the data, and hold the landmarks: the first knots, or the ends of periods."""
        study = self.study
        if self.curves == "split_periods":  # those followed to the horizon have a period of their own
            return tuple(
                sorted({*spline.starting_knots(study.grid, study.landmarks, study.knots // 3), study.grid.last - 1})
            )
        if self.curves != "periods" or self.exact:
            return spline.starting_knots(study.grid, study.landmarks, study.knots)
        rungs = _THRESHOLD_RUNGS if study.min_cell else study.knots
        return periods.ladder(study.grid, study.landmarks, rungs, ENTERED in self.kinds)

    @cached_property
    def layout(self) -> Layout:
        """The periods before any are merged."""
        ends = tuple(range(self.study.grid.last + 1)) if self.exact else self.ladder
        return periods.shared_layout(ends, self.n_arms, len(self.kinds))

    @property
    def most_knots(self) -> int:
        """Landmarks are always knots, even where there are more of them than `knots`; except in the paper's method."""
        return self.study.knots if self.study.traits.is_published else max(self.study.knots, len(self.ladder))

    @cached_property
    def landmark_steps(self) -> tuple[int, ...]:
        return tuple(map(self.study.grid.landmark_step, self.study.landmarks))

    def questions(self, merged: Layout | None = None) -> Questions:
        """Under `min_cell`, an arm is not asked about a step that lies inside one of its `merged` periods of events."""
        anchors, grid = {*self.landmark_steps, self.study.grid.last}, self.study.grid
        if self.needs_influence and not self.study.min_cell:  # so that bands are right between the landmarks too
            anchors.update(self.ladder[:: -max(1, len(self.ladder) // _FURTHER_ANCHORS)])
        skipped = (
            (arm, step)
            for arm, row in enumerate(merged or ())
            for kind, each in zip(self.kinds, row, strict=True)
            if kind in (EVENT, COMPETING)
            for step in anchors.difference(each.ends)
        )
        return Questions(grid, self.n_arms, tuple(sorted(anchors)), COMPETING in self.kinds, frozenset(skipped))

    @cached_property
    def paper(self) -> Setup:
        study, options = self.study, self.study.paper or Paper()
        return Setup(
            grid=study.grid,
            landmarks=study.landmarks,
            n_arms=self.n_arms,
            weighted=self.weighted,
            most_knots=study.knots,
            highest_degree=options.degree,
            link=options.link,
            batch=options.batch,
            seed=options.seed,
        )

    @cached_property
    def exclusions(self) -> tuple[str, ...]:
        """Why complete rows are left out, in the order in which the reasons apply."""
        return (
            *(f"not meeting “{rule}”" for rule in self.study.eligibility),
            *["no time at risk"][: ENTERED in self.kinds],
            *["at a site that lacks an arm"][: self.settings.site_effects],
        )

    def select(self, cohort: Cohort) -> Iterator[Selection]:
        """Each population's patients at one site."""
        ruled_out = list(cohort.n_ineligible or [0] * len(self.study.eligibility))
        if cohort.entry is not None:
            at_risk = (cohort.entry < cohort.time) & (cohort.entry < self.study.outcome.horizon)
            ruled_out.append(len(cohort) - int(np.count_nonzero(at_risk)))
            cohort = cohort if at_risk.all() else cohort.take(at_risk)
        yield self._comparable(cohort, ruled_out)
        for codes, names in zip(cohort.subgroups, self.study.splits.values(), strict=True):
            for level in range(len(names)):
                yield self._comparable(cohort.take(np.flatnonzero(codes == level)), [0] * len(ruled_out))

    def _comparable(self, cohort: Cohort, ruled_out: list[int]) -> Selection:
        kept = cohort if self.model.suits(cohort) else cohort.take(slice(0))
        lacking = [len(cohort) - len(kept)] if self.settings.site_effects else []
        return Selection(kept, np.array([*ruled_out, *lacking], dtype=np.float64))


@lru_cache(maxsize=64)
def _design_of(encoded: bytes) -> Design:
    return Design(msgspec.msgpack.decode(encoded, type=Study))


def design_of(study: Study) -> Design:
    """As `Design`, but it keeps what was derived for an equal study: a party reads that anew for each message."""
    return _design_of(msgspec.msgpack.encode(study))
