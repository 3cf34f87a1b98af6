"""Under `min_cell`: from the first pass's head counts to the periods and terms that later passes may use."""

from collections.abc import Sequence

import numpy as np

from kmrelay_engine import merging, rounding
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import CENSORED, COMPETING, ENTERED, EVENT
from kmrelay_engine.periods import Layout
from kmrelay_protocol import summaries
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.messages import Summary, Threshold

_MANY = 200  # patients who differ on a term, before its sums are rounded only lightly
_TOO_FEW = {
    CENSORED: ("patients without an event", "Shorten outcome.horizon, or merge arms"),
    EVENT: ("events", "Extend outcome.horizon, add sites, or merge arms"),
    COMPETING: ("competing events", "Move outcome.competing_values to outcome.censored_values, or merge arms"),
    ENTERED: ("patients", "Add sites, or merge arms"),
}


def choose(design: Design, summary: Summary) -> list[Threshold]:
    """One for each population. Raises StudyError, with no count in it, where no merging of periods can help."""
    parts = summaries.split(summary)
    census = np.array([part.census for part in parts])
    categories = np.array(
        [np.zeros((design.n_arms, 0)) if part.categories is None else part.categories for part in parts]
    )
    layouts, withheld = _merged(design, census[:1], categories[:1], [0], None)
    for column, places in design.splits.items():
        # Site effects can leave a patient out of a subgroup but not out of the cohort. Those patients are a group too.
        of_census, of_categories = (
            np.concatenate([each[places], each[:1] - each[places].sum(axis=0)]) for each in (census, categories)
        )
        more_layouts, more_withheld = _merged(design, of_census, of_categories, [*places, column], layouts[0])
        layouts += more_layouts[:-1]
        withheld += more_withheld[:-1]
    if not design.weighted:
        return [Threshold(layout) for layout in layouts]
    return [
        Threshold(layout, hidden, scale(design, part)[1], _dense(design, part))
        for layout, hidden, part in zip(layouts, withheld, parts, strict=True)
    ]


def _merged(
    design: Design, census: Floats, categories: Floats, places: Sequence[int | str], within: Layout | None
) -> tuple[list[Layout], list[tuple[int, ...]]]:
    """For groups that can be subtracted from one another.

    A place that is a column's name stands for those left over.
    """
    least = design.study.min_cell
    assert least
    for place, counts, sets in zip(places, census, categories, strict=True):
        if isinstance(place, str):
            where, also = f" among those whom site effects leave out of the subgroups of {place}", " or subgroups"
        else:
            where, also = design.populations[place].where, " or subgroups" * bool(place)
        for arm, kind in np.argwhere(merging.is_small(counts.sum(axis=-1), least)).tolist():
            what, cure = _TOO_FEW[design.kinds[kind]]
            arm_name = f"the arm {design.study.arms[arm]!r}" if design.study.treatment else "the cohort"
            raise StudyError(f"min_cell: {arm_name} has fewer than {least} {what}{where}. {cure}{also}.")
        for category in np.flatnonzero(merging.is_small(sets.sum(axis=0), least)).tolist():
            columns = " with ".join(repr(design.covariates[column]) for column in design.categories[category])
            raise StudyError(
                f"min_cell: fewer than {least} patients{where} have some value or level of {columns}, so a term of the "
                f"model would rest on them alone. Merge rare levels{also}, exclude them by [[eligibility]], move a "
                "spline's knots inwards, or drop the term."
            )
    small = np.flatnonzero(merging.is_small(categories, least).any(axis=(0, 1))).tolist()
    withheld = tuple(sorted({column for category in small for column in design.categories[category]}))
    layouts = merging.merge(census, design.kinds, design.ladder, design.landmark_steps, least, within)
    return layouts, [withheld] * len(layouts)


def means_and_spreads(summary: Summary) -> tuple[Floats, Floats]:
    """Of each term, over all arms."""
    assert summary.term_sums is not None
    means, squares = summary.term_sums / summary.counts.patients.sum()
    return means, np.sqrt(np.maximum(squares - means**2, 0))


def scale(design: Design, summary: Summary) -> tuple[Floats, Floats]:
    """Each term's centre and spread, rounded since they go to the sites. An indicator keeps 0 and 1."""
    means, spreads = means_and_spreads(summary)
    assert summary.term_sums is not None
    indicator = np.isclose(summary.term_sums[0], summary.term_sums[1], rtol=1e-12, atol=0)
    spreads = np.maximum(spreads, 1e-7 * np.abs(means))  # a smaller one is lost in the sums of squares
    spreads = np.where(indicator | (spreads == 0), 1, rounding.power_of_two(spreads) / 2)
    return np.where(indicator, 0, rounding.to_grain(means, spreads / 4)), spreads


def _dense(design: Design, summary: Summary) -> tuple[int, ...]:
    """The terms made of measurements on which nearly all of many patients differ from 0, 1 and 2."""
    patients, terms = summary.counts.patients.sum(), design.model.terms
    if summary.categories is None or patients < _MANY:
        return ()
    counts = zip(design.categories, summary.categories.sum(axis=0), strict=True)
    coded = {columns[0] for columns, count in counts if len(columns) == 1 and count < 0.9 * patients}
    return tuple(
        term
        for term, columns in enumerate(terms.columns)
        if all(c < terms.n_numeric and c not in coded for c in columns)
    )
