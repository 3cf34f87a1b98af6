"""The notes on what a decision's entry holds, a site's limits above all."""

from collections.abc import Mapping
from typing import Any

from kmrelay_protocol.notes import Note

LIMITS = {
    "least_min_cell": Note("Least threshold", "A study whose own min_cell is lower, or absent, is refused."),
    "min_cell": Note("Smallest readable count", "The site stops before a smaller count that it can see leaves it."),
    "min_patients_per_arm": Note("Patients per arm", "The fewest that an arm of readable sums may rest on."),
    "min_patients_per_term": Note("Patients per term", "The fewest for each term of the weighting model."),
    "max_weight_share": Note("Largest share of weight", "The most of an arm's weight that one patient may hold."),
    "columns": Note("Columns", "The only columns that a study may read."),
    "roles": Note("Columns by role", "The only columns that a study may use in each role."),
    "methods": Note("Methods", "The only methods that a study may use."),
    "max_knots": Note("Most knots", "The most points in time by which a curve may be described."),
    "max_passes": Note("Most passes", "The most trips that statistics may make along the chain."),
    "review_outgoing": Note("Review", "Whether statistics wait for an officer's release."),
    "require_shown": Note("Bound decisions", "Whether an approval or release must name the view that it rests on."),
    "allow_two_sites": Note("Two sites", "Whether a masked study may have only one other site, which can subtract."),
}
_KNOWN = {
    "limits": Note("Limits in force", "What no study can loosen. One that is not listed does not apply.", parts=LIMITS),
    "before": Note("Limits before", "Those in force until this entry.", parts=LIMITS),
}


def notes_for(content: Mapping[str, Any]) -> dict[str, Note]:
    """Other keys of a decision are plain enough to stand for themselves."""
    return {key: _KNOWN.get(key) or Note(key.replace("_", " ").capitalize(), "") for key in content}
