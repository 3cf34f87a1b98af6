"""Every field that a message can hold, in words for a reader who is no statistician.

The tree mirrors the schemas in kmrelay_protocol, and a test fails when a field there has no note here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Note:
    """`axes` says what an array's dimensions run over. `per_arm` parts come once for each of the study's groups."""

    title: str
    meaning: str
    axes: str = ""
    parts: Mapping[str, "Note"] = field(default_factory=dict)
    per_arm: bool = False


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
}
_TREATMENT = {
    "column": Note("Arm column", "The column that divides patients into the two arms."),
    "arms": Note("Arms", "The codes of the two arms."),
}
_PROPENSITY = {
    "numeric": Note("Numeric columns", "Measurements, such as age, on which the arms are to be made alike."),
    "categorical": Note("Category columns", "Categories on which the arms are to be made alike, with their codes."),
    "estimand": Note("Target", "Whom the result describes: all (ATE), the second arm (ATT) or the overlap (ATO)."),
    "tolerance": Note("Tolerance", "How close the weighting model must come to its best fit."),
    "max_passes": Note("Most passes", "The most trips that statistics may make along the chain."),
    "weight_cap": Note("Weight cap", "The largest weight that one patient may get."),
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
    "treatment": Note("Comparison", "The two groups of patients, or arms, that are compared.", parts=_TREATMENT),
    "propensity": Note("Weighting", "How patients are weighted so that the arms compare fairly.", parts=_PROPENSITY),
    "method": Note("Method", "How statistics travel: readable by the next site (spline, paper) or not (masked)."),
    "paper": Note("Settings of the paper method", "How the curves are fitted.", parts=_PAPER_SETTINGS),
    "dataset": Note("Dataset", "The name of the data that each site is asked to use."),
    "missing": Note("Incomplete rows", "Whether they stop the study (refuse) or are left out and counted (drop)."),
    "knots": Note("Most knots", "The most points in time by which a curve may be described."),
    "confidence": Note("Confidence", "The confidence level of the result's margins of error."),
    "deadline_hours": Note("Deadline", "The hours after which the coordinator gives up."),
    "format": Note("Format", "The version of the study's format."),
}

_COUNTS = Note(
    "Head counts",
    "How many patients the figures rest on.",
    parts={
        "patients": Note("Patients", "How many patients are in each arm.", "arm"),
        "events": Note("Events", "How many of them had the event within the horizon.", "arm"),
        "dropped": Note("Rows left out", "How many rows were left out because a value was missing."),
    },
)
_SCREENING = {
    "sites_with_patients": Note("Sites with patients", "How many sites hold any patient for this study."),
    "sites_too_coarse": Note("Sites with crowded times", "How many sites find most of their times on one time step."),
    "sites_per_octave": Note(
        "Length of follow-up",
        "How many sites follow patients for roughly this multiple of the horizon. It shows up a wrong unit of time.",
        "octave",
    ),
}
_COEFFICIENTS = Note(
    "Model coefficients", "How strongly each characteristic goes with being in the second arm.", "term"
)
_INFORMATION = Note(
    "Model precision",
    "For each pair of characteristics, a weighted sum over patients of their product. It says how sure the model is.",
    "term term",
)
_LIKELIHOOD = {
    "log_likelihood": Note("Fit", "One sum over all patients: how well the model fits them."),
    "score": Note("Correction", "For each characteristic, a sum that says which way the model should move.", "term"),
    "information": _INFORMATION,
}
_ARM_WEIGHTS = Note("Total weight", "The sum of the patients' weights in each arm.", "arm")
_BALANCE = {
    "totals": Note(
        "Sums",
        "Each characteristic summed over an arm. For a category it is a head count; 'intercept' counts everyone.",
        "arm term",
    ),
    "squares": Note("Sums of squares", "The same with each value squared, which gives the spread.", "arm term"),
    "weighted_totals": Note("Weighted sums", "The same with each value times the patient's weight.", "arm term"),
    "weight_squares": Note("Squared weights", "The sum of the squared weights: how uneven they are.", "arm"),
    "weight_cubes": Note("Cubed weights", "The sum of the cubed weights: whether one patient stands out.", "arm"),
}
_SPLINE = {
    "knots": Note("Knots", "The time steps at which the curve is given. Some are the middle of the patients' times."),
    "incidence": Note("Curve", "The share of patients who have had the event by each knot.", "analysis knot"),
    "events": Note("Events", "The patients who had the event since the knot before.", "power knot"),
    "censored": Note("Last seen", "The patients last seen, without the event, since the knot before.", "power knot"),
    "at_horizon": Note("Followed to the end", "The patients still without the event at the horizon.", "power"),
}
_TALLY = {
    "events": Note("Events", "The patients who had the event on each time step.", "power step"),
    "censored": Note("Last seen", "The patients last seen, without the event, on each time step.", "power step"),
}
_BASIS = {
    "knots": Note("Knots", "The time steps where the pieces join. Most lie at or near patients' own times."),
    "degree": Note("Degree", "How flexible each piece is."),
}
_INFLUENCE = {
    "landmarks": Note("At the landmarks", "Sums that give the curve's margin of error.", "arm landmark weight"),
    "logrank": Note("For the comparison", "Sums that give the comparison's margin of error.", "arm exit weight"),
}
_PAPER = {
    "basis": Note("Pieces", "The curves are made of smooth pieces, the same for all of them.", parts=_BASIS),
    "totals": Note("Totals", "The patients in each arm, and the sum of their weights.", "analysis arm"),
    "coefficients": Note(
        "Shape",
        "Numbers from which the curves can be drawn, and counts per period worked out.",
        "curve analysis arm number",
    ),
    "influence": Note("Uncertainty", "Sums over patients of how far each one moves the result.", parts=_INFLUENCE),
}
SUMMARY = {
    "counts": _COUNTS,
    "screening": Note("Checks on the times", "Each site casts a vote, and only the sums travel.", parts=_SCREENING),
    "fit": Note(
        "Weighting model",
        "A formula for how likely a patient is to be in the second arm. Weights come from it.",
        parts={"coefficients": _COEFFICIENTS, "information": _INFORMATION},
    ),
    "likelihood": Note("Check of the model", "Sums that show whether the model needs more work.", parts=_LIKELIHOOD),
    "arm_weights": _ARM_WEIGHTS,
    "balance": Note("Balance", "Sums that show how alike the arms are, before and after weighting.", parts=_BALANCE),
    "splines": Note("Curve", "When events happened, summed over periods of time.", parts=_SPLINE, per_arm=True),
    "tallies": Note("Table", "When events happened. Empty time steps are not shown.", parts=_TALLY, per_arm=True),
    "paper": Note("Curves", "Smooth curves of when events happened, and when patients were last seen.", parts=_PAPER),
}

_TOTALS = {"counts": _COUNTS, "sites_with_patients": _SCREENING["sites_with_patients"], "arm_weights": _ARM_WEIGHTS}
_PLAN = {
    "task": Note("Task", "What to compute: head counts (count), the weighting model (fit, refine) or the curves."),
    "final": Note("Last pass", "No pass may follow this one."),
    "coefficients": _COEFFICIENTS,
    "totals": Note("Totals", "The whole study's totals, as the coordinator states them.", parts=_TOTALS),
}
RELAY = {
    "plan": Note("Instructions", "The coordinator's order for this pass, handed on unchanged.", parts=_PLAN),
    "plan_signature": Note("Coordinator's signature", "Proves that the instructions are the coordinator's."),
    "summary": Note("Running summary", "Sums over the patients of all the sites so far.", parts=SUMMARY),
    "masked": Note(
        "Masked sums",
        "The sums of the sites so far, with secret random numbers added. They are noise to the next site. The "
        "coordinator can remove the noise only once every site has added its part, and then sees the totals.",
    ),
}
