"""What every kind of sum can say of itself, and what it is told of the pass and the site."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import numpy as np

from kmrelay_engine import balance, propensity, vectors
from kmrelay_engine.arrays import Bools, Floats
from kmrelay_engine.balance import Balance, Spread
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.inference import Questions
from kmrelay_engine.periods import Layout
from kmrelay_engine.propensity import Likelihood, Model
from kmrelay_engine.tables import tabulate
from kmrelay_engine.weighting import Weighting
from kmrelay_protocol.design import Design, Selection
from kmrelay_protocol.messages import Plan, Summary
from kmrelay_protocol.notes import Note

Value = TypeVar("Value")
Cells = Iterator[tuple[Floats, str]]
"""Head counts that a reader can see or work out, and what they count."""

_LARGE_OFFSET = 8  # standard deviations from 0


@dataclass(frozen=True)
class Pass:
    """One pass, for the population at `place` in the design. `plan` is that population's own."""

    design: Design
    plan: Plan
    number: int
    place: int = 0

    @property
    def masked(self) -> bool:
        """In the clear, the influence pass's differences between landmarks would give away patients' covariates."""
        return self.design.masked or self.plan.task == "influence"

    @cached_property
    def model(self) -> Model:
        return centred(self.design.model, self.plan.centre)

    @property
    def layout(self) -> Layout:
        return self.plan.threshold.periods if self.plan.threshold else self.design.layout

    @cached_property
    def questions(self) -> Questions:
        return self.design.questions(self.plan.threshold.periods if self.plan.threshold else None)

    @cached_property
    def shown_terms(self) -> Bools:
        """The terms that may enter sums per arm."""
        withheld = set(self.plan.threshold.withheld if self.plan.threshold else ())
        return np.array([withheld.isdisjoint(columns) for columns in self.model.terms.columns])


def passes(design: Design, plan: Plan, number: int) -> list[Pass]:
    """One for each population."""
    return [Pass(design, each, number, place) for place, each in enumerate((plan, *plan.subgroups))]


def centred(model: Model, centre: Floats | None) -> Model:
    return model if centre is None or not centre.any() else replace(model, terms=replace(model.terms, centre=centre))


def offsets(means: Floats, spreads: Floats) -> Floats:
    """A centre that is 0 for ordinary terms, and the mean for those far from 0."""
    return np.append(0.0, np.where(np.abs(means) > _LARGE_OFFSET * np.maximum(spreads, 1), means, 0)[1:])


@dataclass(frozen=True)
class Turn:
    """A site's turn in a pass. What several kinds of sum need is computed once, here.

    `least` is the smallest head count that the site's own policy lets out.
    """

    current: Pass
    selection: Selection
    earlier: Summary
    least: int = 1

    @property
    def cohort(self) -> Cohort:
        return self.selection.cohort

    @property
    def design(self) -> Design:
        return self.current.design

    @cached_property
    def weighting(self) -> Weighting:
        model, coefficients, settings = self.current.model, self.current.plan.coefficients, self.design.settings
        assert coefficients is not None
        local = propensity.at_site(self.cohort, model, coefficients)
        return Weighting(model, local, settings.estimand, settings.weight_cap)

    @cached_property
    def weights(self) -> Floats | None:
        return self.weighting.weights(self.cohort) if self.design.weighted else None

    @cached_property
    def likelihood(self) -> Likelihood:
        """Before any site effects are profiled out."""
        return propensity.full_likelihood(self.cohort, self.current.model, self.weighting.coefficients)

    @cached_property
    def description(self) -> tuple[Balance, Spread, Floats]:
        assert self.weights is not None
        return balance.describe(self.cohort, self.weighting, self.weights)

    @cached_property
    def centre(self) -> Floats | None:
        """In a first pass in the clear, the first site with patients sets it for all."""
        if self.earlier.centre is None or self.earlier.counts.patients.any() or not len(self.cohort):
            return self.earlier.centre
        sample = self.cohort.take(slice(None, None, len(self.cohort) // 4096 + 1))
        terms = np.hstack([block for _, block in self.design.model.terms.blocks(sample)])
        return offsets(terms.mean(axis=1), terms.std(axis=1))

    def table(self) -> Floats:
        return tabulate(self.cohort, self.design.study.grid, self.design.n_arms, self.weights)


class Kind(ABC, Generic[Value]):
    """One field of a summary. It travels only under a plan of its `edition` or later.

    Those that are `weighted_detail` are left out of a pass in which a site finds the weights unsafe.
    """

    field: ClassVar[str]
    note: ClassVar[Note]
    edition: ClassVar[int] = 2
    weighted_detail: ClassVar[bool] = False

    @abstractmethod
    def travels(self, current: Pass) -> bool: ...

    @abstractmethod
    def blank(self, current: Pass) -> Value:
        """Its value for no patients."""

    @abstractmethod
    def add(self, turn: Turn, earlier: Value) -> Value:
        """Take in one site's patients."""

    @abstractmethod
    def cells(self, current: Pass, value: Value, summary: Summary) -> Cells:
        """The head counts that it shows a reader. A site's limits apply to them."""

    def fits(self, current: Pass, value: Value, summary: Summary) -> bool:
        """Whether a value from another party is one that sites could have made."""
        return vectors.is_like(value, self.blank(current))


class Total(Kind[Value]):
    """A kind that is a plain sum over the sites, and so can travel under masks."""

    @abstractmethod
    def own(self, turn: Turn) -> Value:
        """One site's part."""

    def add(self, turn: Turn, earlier: Value) -> Value:
        return vectors.add(earlier, self.own(turn))
