"""Every field that a message can hold, in words for a reader who is no statistician.

The tree mirrors the schemas in kmrelay_protocol, and a test fails when a field there has no note here.
"""

from dataclasses import replace

from kmrelay_protocol.notes import Note
from kmrelay_protocol.summaries import KINDS
from kmrelay_protocol.sums.counting import SITES_WITH_PATIENTS
from kmrelay_protocol.sums.model import COEFFICIENTS

HEADER = {
    "kind": Note("Kind", "What kind of message this is."),
    "sender": Note("Sender", "The party that signed it."),
    "sender_key": Note("Sender's key", "The fingerprint of the key that signed it."),
    "recipient": Note("Recipient", "The one party that can decrypt it."),
    "recipient_key": Note("Recipient's key", "The fingerprint of the key that it is encrypted to."),
    "study": Note("Study digest", "A fingerprint of the study. It changes if anything in the study does."),
    "run": Note("Run", "A random name for this one execution of the study."),
    "pass": Note("Pass", "Which trip along the chain of sites it belongs to; 0 if to none."),
    "hop": Note("Place", "The sender's place in the chain; 0 is the coordinator."),
    "audit_head": Note(
        "State of the sender's log",
        "Lets the recipient prove later that the sender has not rewritten its log.",
        parts={
            "seq": Note("Entries", "How many entries the log had."),
            "hash": Note("Fingerprint", "The fingerprint of the latest of them."),
        },
    ),
}

_OUTCOME = {
    "time": Note("Time column", "The column that says how long each patient was followed."),
    "event": Note("Event column", "The column that says whether the event happened."),
    "resolution": Note("Time step", "Times are rounded up to a multiple of this."),
    "horizon": Note("Horizon", "Nothing after this time is used."),
    "event_values": Note("Codes for an event", "The codes which mean that the event happened."),
    "censored_values": Note("Codes for no event", "The codes which mean that a patient was last seen without it."),
    "unit": Note("Unit of time", "The unit that all times are in."),
    "landmarks": Note("Landmarks", "The times at which results are reported."),
    "entry": Note("Entry column", "The column that says when each patient came under observation."),
    "competing_values": Note("Codes for a competing event", "The codes of events that rule out the one studied."),
}
_TREATMENT = {
    "column": Note("Arm column", "The column that divides patients into arms."),
    "arms": Note("Arms", "The codes of the arms."),
}
_PROPENSITY = {
    "numeric": Note("Numeric columns", "Measurements, such as age, on which the arms are to be made alike."),
    "categorical": Note("Category columns", "Categories on which the arms are to be made alike, with their codes."),
    "estimand": Note("Target", "Whom the result describes: all (ATE), the second arm (ATT) or the overlap (ATO)."),
    "tolerance": Note("Tolerance", "How close the weighting model must come to its best fit."),
    "max_passes": Note("Most passes", "The most trips that statistics may make along the chain."),
    "weight_cap": Note("Weight cap", "The largest weight that one patient may get."),
    "variance": Note(
        "Margins of error", "Whether they treat the weights as known, or allow for their being estimated."
    ),
    "site_effects": Note(
        "Site effects", "Patients are compared within their site. Its own share of each arm stays here."
    ),
    "splines": Note("Curved terms", "Measurements whose effect may bend, and where."),
    "interactions": Note("Interactions", "Pairs of columns whose effects may depend on each other."),
    "missing_indicator": Note("Missing values kept", "Columns in which a missing value counts as a value of its own."),
}
_ELIGIBILITY = {
    "column": Note("Column", "The column by which patients are chosen."),
    "min": Note("Lowest", "The lowest value that is kept."),
    "max": Note("Highest", "The highest value that is kept."),
    "values": Note("Values", "The codes that are kept."),
}
_SUBGROUPS = {
    "categorical": Note("By category", "Columns that split the patients, with their codes."),
    "numeric": Note("By measurement", "Columns that split the patients, with the cut points."),
}
_PAPER_SETTINGS = {
    "link": Note("Scale", "The mathematical scale on which the curves are fitted."),
    "batch": Note("Batch", "The share of patients by which the curves are updated at a time."),
    "degree": Note("Degree", "How flexible the fitted curves may become."),
    "seed": Note("Seed", "Fixes the order in which a site shuffles its rows."),
}
STUDY = {
    "name": Note("Name", "What the coordinator calls the study."),
    "sites": Note("Sites", "The sites that take part, in the order of the chain."),
    "outcome": Note("Outcome", "What is counted, and over what time.", parts=_OUTCOME),
    "treatment": Note("Comparison", "The groups of patients, or arms, that are compared.", parts=_TREATMENT),
    "propensity": Note("Weighting", "How patients are weighted so that the arms compare fairly.", parts=_PROPENSITY),
    "method": Note("Method", "How statistics travel: readable by the next site (spline, paper) or not (masked)."),
    "paper": Note("Settings of the paper method", "How the curves are fitted.", parts=_PAPER_SETTINGS),
    "dataset": Note("Dataset", "The name of the data that each site is asked to use."),
    "missing": Note("Incomplete rows", "Whether they stop the study (refuse) or are left out and counted (drop)."),
    "knots": Note("Most knots", "The most points in time by which a curve may be described."),
    "confidence": Note("Confidence", "The confidence level of the result's margins of error."),
    "deadline_hours": Note("Deadline", "The hours after which the coordinator gives up."),
    "format": Note("Format", "The version of the study's format."),
    "min_cell": Note("Threshold", "The fewest patients that any published figure may rest on."),
    "eligibility": Note("Eligibility", "The rules by which patients are chosen, in order.", parts=_ELIGIBILITY),
    "plausible": Note(
        "Plausible range",
        "A site warns of this column's values outside it.",
        "key",
        {
            "min": Note("Lowest", "The lowest value that is expected."),
            "max": Note("Highest", "The highest value that is expected."),
            "unit": Note("Unit", "The unit that the values should be in."),
        },
    ),
    "subgroups": Note("Subgroups", "The whole analysis is repeated in each of these groups.", parts=_SUBGROUPS),
}

_SUMS = {kind.field: kind.note for kind in KINDS}
_INFLUENCE_AXES = {"totals": "figure arm", "products": "figure arm arm", "score_products": "term term"}
_SUMS["influence"] = replace(
    _SUMS["influence"],
    axes="analysis",
    parts={
        key: replace(note, axes=_INFLUENCE_AXES.get(key, "figure arm term"))
        for key, note in _SUMS["influence"].parts.items()
    },
)
SUMMARY = {**_SUMS, "subgroups": Note("Subgroup", "The same sums, over one subgroup's patients.", "subgroup", _SUMS)}

_TOTALS = {"counts": _SUMS["counts"], "sites_with_patients": SITES_WITH_PATIENTS, "arm_weights": _SUMS["arm_weights"]}
_THRESHOLD = {
    "periods": Note(
        "Periods",
        "Where periods end, once they are merged so that none holds too few patients.",
        "arm kind",
        parts={
            "ends": Note("Ends", "The time at which each period ends.", "#step"),
            "spike": Note("Share on one step", "Roughly how much of the outermost period lies on its outermost step."),
        },
    ),
    "withheld": Note(
        "Withheld columns", "The covariates that have too few patients in some arm to be summed.", "#covariate"
    ),
    "spreads": Note("Spreads", "The rough spread of each characteristic. Sums are rounded by it.", "term"),
    "dense": Note("Common terms", "The characteristics that so many patients share that rounding is light.", "#term"),
}
_ORDER = {
    "task": Note(
        "Task",
        "What to compute: head counts (count), the weighting model (fit, refine), the curves, or the margins of error "
        "(influence).",
    ),
    "final": Note("Final", "No pass but the one for the margins of error may follow this one."),
    "coefficients": COEFFICIENTS,
    "totals": Note("Totals", "The whole study's totals, as the coordinator states them.", parts=_TOTALS),
    "edition": Note("Edition", "Which kinds of sum the coordinator's version of kmrelay asks for."),
    "centre": Note("Offsets", "What each site subtracts from each characteristic, to keep precision.", "term"),
    "threshold": Note("Threshold", "How the sums are coarsened, so that none rests on too few.", parts=_THRESHOLD),
    "fitted": Note("Curves of all sites", "The totals of the curve pass, which every site gets here.", parts=_SUMS),
}
_PLAN = {**_ORDER, "subgroups": Note("Subgroup", "The same instructions, for one subgroup.", "subgroup", _ORDER)}
RELAY = {
    "plan": Note("Instructions", "The coordinator's order for this pass, handed on unchanged.", parts=_PLAN),
    "plan_signature": Note("Coordinator's signature", "Proves that the instructions are the coordinator's."),
    "summary": Note("Running summary", "Sums over the patients of all the sites so far.", parts=SUMMARY),
    "masked": Note(
        "Masked sums",
        "The sums of the sites so far, with secret random numbers added. They are noise to the next site. The "
        "coordinator can remove the noise only once every site has added its part, and then sees the totals, in which "
        "one patient can still stand alone.",
    ),
}
