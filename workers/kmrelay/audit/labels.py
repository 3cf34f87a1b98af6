"""Names for the rows and columns of a message's arrays, from its study and its plan."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from kmrelay_engine import magnitudes
from kmrelay_protocol import concerns
from kmrelay_protocol.design import Design

_FIXED = {
    "power": ("patients", "their weights", "squared weights"),
    "weight": ("weights", "squared weights"),
    "exit": ("events", "last seen"),
    "analysis": ("unweighted", "weighted"),
    "moment": ("sums", "sums of squares"),
    "site_score": ("chi-squared", "sites", "information"),
    "vote": ("sites", "their grades of spread"),
    "magnitude": tuple(f"{size:.2g}" for size in magnitudes.SIZES),
    "curve": ("without the event", "still followed"),
}
_KINDS = ("last seen", "events", "competing events", "entered")  # by the engine's codes
_FIGURES = {
    "survival": "without the event",
    "incidence": "with the event",
    "restricted_mean": "average time without the event",
    "log_hazard_ratios": "hazard ratio",
    "logrank": "log-rank test",
    "trend": "check of the hazard ratio",
}
TIME_AXES = ("step", "knot", "rung", "period")


@dataclass(frozen=True)
class Labels:
    """`plan` is one population's, as decoded JSON. `steps` are the knots or period ends of the array at hand."""

    design: Design | None
    plan: Mapping[str, Any] = field(default_factory=dict)
    steps: Any = None

    def along(self, axis: str, size: int) -> Sequence[str]:
        """Plain numbers, where the array does not fit the study or the study is unknown."""
        with suppress(TypeError, ValueError, OverflowError):
            if len(labels := self._known(axis, size)) == size:
                return labels
        return [f"no. {number + 1}" for number in range(size)]

    def named(self, axis: str, numbers: Any) -> Any:
        """What a list of numbers refers to: steps, terms or covariates. Anything else is returned as it is."""
        if self.design:
            with suppress(TypeError, ValueError, IndexError, OverflowError):
                names = self.design.covariates if axis == "covariate" else self.design.term_names
                return _times(self.design, numbers) if axis == "step" else [names[number] for number in numbers]
        return numbers

    def of_subgroup(self, place: int) -> "Labels":
        plan = _inside(self.plan, "subgroups", place)
        return Labels(self.design, plan if isinstance(plan, dict) else {})

    def of_periods(self, arm: int, kind: int) -> "Labels":
        ends = _inside(self.plan, "threshold", "periods", arm, kind, "ends")
        if self.design and not self.design.study.min_cell:
            ends = self.design.layout[0][0].ends
        return Labels(self.design, self.plan, ends)

    def _known(self, axis: str, size: int) -> Sequence[str]:
        design = self.design
        if axis == "octave":
            return [f"× {2.0 ** (octave - size // 2):.3g}" for octave in range(size)]
        if axis == "bin":
            return [f"to {(number + 1) / size:g}" for number in range(size)]
        if axis in _FIXED or design is None:
            return _FIXED.get(axis, ())[:size]
        arms, terms = design.study.arms, design.term_names
        match axis:
            case "arm":
                return arms
            case "term":
                return terms if size == len(terms) else [f"{arm}: {term}" for arm, term in product(arms[1:], terms)]
            case "exclusion":
                return design.exclusions
            case "concern":
                return list(map(str, concerns.topics(design.study)))
            case "measure":
                return design.study.numeric
            case "kind":
                return [_KINDS[kind] for kind in design.kinds]
            case "subgroup":
                return [f"{each.column}: {each.name}" for each in design.populations[1:]]
            case "category":
                return list(_categories(design))
            case "figure":
                return list(_figures(design))
            case "landmark":
                return [f"at {time:g}" for time in design.study.landmarks]
            case "step":
                return _times(design, range(size))
            case "rung" | "knot" | "period":
                return [f"to {time}" for time in _times(design, design.ladder if axis == "rung" else self.steps)]
        return ()


def _inside(value: Any, *path: str | int) -> Any:
    try:
        for key in path:
            value = value[key]
    except (LookupError, TypeError):
        return None
    return value


def _times(design: Design, steps: Iterable[float]) -> list[str]:
    outcome = design.study.outcome
    return [f"{min(float(step) * outcome.resolution, outcome.horizon):g}" for step in steps]


def _figures(design: Design) -> Iterator[str]:
    asked = design.questions()
    for name in asked.rows:
        times = _times(design, asked.anchors) if name in ("survival", "incidence") else ()
        yield from [f"{_FIGURES[name]} at {time}" for time in times] or [_FIGURES[name]]


def _categories(design: Design) -> Iterator[str]:
    """In the order of `Terms.categories`."""
    study, sets = design.study, {}
    for column in design.covariates:
        levels = study.categorical.get(column)
        names = [f"{column}={level}" for level in levels] if levels else [f"{column} not {n}" for n in (0, 1, 2)]
        sets[column] = [f"{column} missing", f"{column} known", *names] if column in study.missing_indicator else names
        yield from sets[column]
    for column, knots in sorted(design.settings.splines.items()):
        yield from (f"{column} over {knots[-3]:g}", f"{column} under {knots[2]:g}")
    for first, second in design.settings.interactions:
        yield from map(" and ".join, product(sets[first], sets[second]))
