"""The kinds of sum that count patients or sites."""

import numpy as np

from kmrelay_engine import magnitudes, periods, screening, vectors
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Counts, count, per_arm
from kmrelay_engine.screening import Screening
from kmrelay_engine.tables import tabulate
from kmrelay_protocol.concerns import topics, votes_of
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.notes import Note
from kmrelay_protocol.sums.kind import Cells, Pass, Total, Turn

SITES_WITH_PATIENTS = Note("Sites with patients", "How many sites hold any patient for this study.")


def are_whole(values: Floats) -> bool:
    return bool(((values >= 0) & (values < 2**53) & (values == values.round())).all())


def are_counts(counts: Counts, n_arms: int) -> bool:
    return (
        counts.patients.shape == counts.events.shape == (n_arms,)
        and are_whole(vectors.flatten(counts))
        and bool((counts.events <= counts.patients).all())
    )


def head_cells(counts: Counts) -> Cells:
    yield counts.patients, "patients in an arm"
    yield counts.events, "events in an arm"
    yield counts.patients - counts.events, "patients without an event in an arm"


class HeadCounts(Total[Counts]):
    field, edition = "counts", 1
    note = Note(
        "Head counts",
        "How many patients the figures rest on.",
        parts={
            "patients": Note("Patients", "How many patients are in each arm.", "arm"),
            "events": Note("Events", "How many of them had the event within the horizon.", "arm"),
            "dropped": Note("Rows left out", "How many rows were left out because a value was missing."),
        },
    )

    def travels(self, current: Pass) -> bool:
        return True

    def blank(self, current: Pass) -> Counts:
        return Counts(np.zeros(current.design.n_arms), np.zeros(current.design.n_arms), 0.0)

    def own(self, turn: Turn) -> Counts:
        own = count(turn.cohort, turn.design.study.grid, turn.design.n_arms)
        return Counts(own.patients, own.events, 0.0) if turn.current.place else own

    def cells(self, current: Pass, value: Counts, summary: Summary) -> Cells:
        return head_cells(value)

    def fits(self, current: Pass, value: Counts, summary: Summary) -> bool:
        return are_counts(value, current.design.n_arms)


class TimeVotes(Total[Screening]):
    field, edition = "screening", 1
    note = Note(
        "Checks on the times",
        "Each site casts a vote, and only the sums travel.",
        parts={
            "sites_with_patients": SITES_WITH_PATIENTS,
            "sites_too_coarse": Note(
                "Sites with crowded times", "How many sites find most of their times on one time step."
            ),
            "sites_per_octave": Note(
                "Length of follow-up",
                "How many sites follow patients for roughly this multiple of the horizon. "
                "It shows up a wrong unit of time.",
                "octave",
            ),
        },
    )

    def travels(self, current: Pass) -> bool:
        return current.number == 1 and not current.place

    def blank(self, current: Pass) -> Screening:
        return screening.no_votes()

    def own(self, turn: Turn) -> Screening:
        return screening.screen(turn.cohort, turn.design.study.grid)

    def cells(self, current: Pass, value: Screening, summary: Summary) -> Cells:
        yield from ()


class _Tallied(Total[Floats]):
    def fits(self, current: Pass, value: Floats, summary: Summary) -> bool:
        return super().fits(current, value, summary) and are_whole(value)


class Exclusions(_Tallied):
    field = "exclusions"
    note = Note("Patients left out", "How many rows the study's own rules leave out, for each reason.", "exclusion")

    def travels(self, current: Pass) -> bool:
        return current.number == 1 and bool(current.design.exclusions) and not current.place

    def blank(self, current: Pass) -> Floats:
        return np.zeros(len(current.design.exclusions))

    def own(self, turn: Turn) -> Floats:
        return turn.selection.excluded

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield value, "patients left out for one reason"


class _SiteVotes(_Tallied):
    """They count sites, and so show no head count."""

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield from ()

    @staticmethod
    def least(turn: Turn) -> int:
        """The fewest patients that a vote may tell of."""
        return max(turn.least, turn.design.study.min_cell or 1)


class ConcernVotes(_SiteVotes):
    field = "concerns"
    note = Note(
        "Doubts about the data",
        "For each thing that the check of a site's data can warn of, how many sites it warned. It holds no count of "
        "patients and none of their values.",
        "concern",
    )

    def travels(self, current: Pass) -> bool:
        return current.number == 1 and not current.place

    def blank(self, current: Pass) -> Floats:
        return np.zeros(len(topics(current.design.study)))

    def own(self, turn: Turn) -> Floats:
        return votes_of(turn.cohort.concerns, turn.design.study, self.least(turn))


class MagnitudeVotes(_SiteVotes):
    field = "magnitudes"
    note = Note(
        "Rough size of each measurement",
        "How many sites' values are typically of about this size, and a grade for how widely they vary. It shows up a "
        "wrong unit, such as pounds for kilograms. Small sites do not vote.",
        "measure vote magnitude",
    )

    def travels(self, current: Pass) -> bool:
        study = current.design.study
        return current.number == 1 and not current.place and bool(study.numeric) and len(study.sites) > 1

    def blank(self, current: Pass) -> Floats:
        return np.zeros((len(current.design.study.numeric), 2, len(magnitudes.SIZES)))

    def own(self, turn: Turn) -> Floats:
        return np.array([magnitudes.vote(column, self.least(turn)) for column in turn.cohort.numeric])


class Census(_Tallied):
    field = "census"
    note = Note(
        "Patients per period",
        "Plain head counts in fixed periods, from which the coordinator sees which periods it must merge.",
        "arm kind rung",
    )

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "count" and bool(current.design.study.min_cell)

    def blank(self, current: Pass) -> Floats:
        design = current.design
        return np.zeros((design.n_arms, len(design.kinds), len(design.ladder)))

    def own(self, turn: Turn) -> Floats:
        design = turn.design
        table = tabulate(turn.cohort, design.study.grid, design.n_arms)
        return np.array(periods.gather(table, design.kinds, design.layout))[:, :, 0]

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield value, "patients in an arm who leave or enter in one period"


class Categories(_Tallied):
    field = "categories"
    note = Note(
        "Patients per category",
        "Plain head counts per level, and of those whose number is not 0, 1 or 2. They show if a term rests on too "
        "few.",
        "arm category",
    )

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "count" and bool(current.design.study.min_cell and current.design.categories)

    def blank(self, current: Pass) -> Floats:
        return np.zeros((current.design.n_arms, len(current.design.categories)))

    def own(self, turn: Turn) -> Floats:
        sets = turn.design.model.terms.categories(turn.cohort)
        return np.column_stack([per_arm(turn.cohort, turn.design.n_arms, rows) for _, rows in sets])

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield value, "patients in a category"
