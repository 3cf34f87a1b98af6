"""The notes on a result, and on each kind of message as a whole."""

from kmrelay.audit.glossary import RELAY, STUDY
from kmrelay_protocol.notes import Note
from kmrelay_protocol.sums.counting import SITES_WITH_PATIENTS

_ESTIMATE = Note("Estimate", "The best estimate.")
_LOWER = Note("Lower limit", "The low end of its margin of error.")
_UPPER = Note("Upper limit", "The high end of its margin of error.")
_SE = Note("Standard error", "How uncertain it is.")
_INTERVAL = {"estimate": _ESTIMATE, "lower": _LOWER, "upper": _UPPER}
_DIFFERENCE = {**_INTERVAL, "se": _SE}
_RATIO = {**_INTERVAL, "se_log": Note("Standard error", "How uncertain its logarithm is.")}
_ARM_NAME = Note("Arm", "The arm's code.")
_POINTS = {
    "time": Note("Time", "The time that the figures refer to."),
    "survival": Note("Without the event", "The share of patients who have not had the event by then."),
    "lower": _LOWER,
    "upper": _UPPER,
    "at_risk": Note("Still followed", "The patients still followed and without the event, or their total weight."),
}
_LANDMARK = {
    **_POINTS,
    "se": _SE,
    "cumulative_incidence": Note("With the event", "The share who have had the event by then.", parts=_DIFFERENCE),
    "interpolated": Note("Read from the curve", "Too few events lie near this time for an estimate of its own."),
    "evaluated_at": Note("Time used", "The time step that stands in for a landmark between two steps."),
}
_CURVE = {
    **_POINTS,
    "incidence": Note("With the event", "The share who have had the event studied, and no competing one, by then."),
    "incidence_lower": Note("Its lower limit", _LOWER.meaning),
    "incidence_upper": Note("Its upper limit", _UPPER.meaning),
}
_TEST = {
    "chi2": Note("Chi-squared", "The size of the difference, against its uncertainty."),
    "df": Note("Degrees of freedom", "How many differences the test covers."),
    "p": Note("p-value", "How often chance alone would give so large a difference."),
}
_ARM_ESTIMATES = {
    "name": _ARM_NAME,
    "landmarks": Note("At the landmarks", "The curve at the times that the study names.", parts=_LANDMARK),
    "rmst": Note("Average time without the event", "Counted up to the horizon.", parts=_DIFFERENCE),
    "median": Note("Median", "The time by which half have had the event.", parts=_INTERVAL),
    "curve": Note("Whole curve", "The points from which the curve is drawn.", "point", _CURVE),
    "person_time": Note("Time at risk", "The time for which the patients were followed, summed."),
    "rate": Note("Rate", "Events per unit of that time."),
    "follow_up_ends": Note("End of follow-up", "When the last patient left, if that is before the horizon."),
}
_LOGRANK = {
    "z": Note("z", "The size and direction of the difference, against its uncertainty."),
    "chi2": Note("Chi-squared", "The square of z."),
    "p": _TEST["p"],
    "observed": Note("Observed", "The events in each arm.", "arm"),
    "expected": Note("Expected", "The events that each arm would have if there were no difference.", "arm"),
    "chi2_observed_expected": Note("Simple chi-squared", "The same test, from observed and expected events alone."),
}
_CONTRAST = {
    "time": _POINTS["time"],
    "risk_difference": Note("Risk difference", "The arm's risk minus the first's.", parts=_DIFFERENCE),
    "risk_ratio": Note("Risk ratio", "The arm's risk divided by the first's.", parts=_RATIO),
    "interpolated": _LANDMARK["interpolated"],
}
_COMPARISON = {
    "arm": _ARM_NAME,
    "hazard_ratio": Note("Hazard ratio", "How many times faster events come than in the first arm.", parts=_RATIO),
    "rmst_difference": Note("Time gained", "The difference in average time without the event.", parts=_DIFFERENCE),
    "contrasts": Note("Comparisons", "The arms against each other at the landmarks.", parts=_CONTRAST),
}
_ANALYSIS = {
    "arms": Note("Estimates", "What happened to the arm's patients over time.", parts=_ARM_ESTIMATES, per_arm=True),
    "logrank": Note("Log-rank test", "Whether the arms differ by more than chance.", parts=_LOGRANK),
    **{key: note for key, note in _COMPARISON.items() if key != "arm"},
    "comparisons": Note("Against the first arm", "The same for each arm after the first.", parts=_COMPARISON),
    "overall_test": Note("Overall test", "Whether any arms differ by more than chance.", parts=_TEST),
    "proportional_hazards": Note(
        "Check of the hazard ratio",
        "Whether it stays the same over time.",
        parts={**_TEST, "misleading": Note("Misleading", "It changes so much that one ratio misleads.")},
    ),
}
_ARM = {
    "name": _ARM_NAME,
    "n": Note("Patients", "How many patients the arm has."),
    "events": Note("Events", "How many of them had the event within the horizon."),
    "sum_of_weights": Note("Total weight", "The sum of their weights."),
    "effective_n": Note("Effective size", "How many unweighted patients would be as informative."),
    "competing": Note("Competing events", "How many had an event that rules out the one studied."),
    "median_follow_up": Note("Median follow-up", "How long half of them would have been followed, but for events."),
    "periods": Note(
        "Periods",
        "How many patients left or entered in each period, after merging.",
        "key",
        parts={"to": Note("Until", "The period's end."), "n": Note("Patients", "How many the period holds.")},
    ),
}
_BALANCE = {
    "term": Note("Characteristic", "A column, or one category of it."),
    "means": Note("Averages", "Its average in each arm; for a category, its share.", "arm"),
    "weighted_means": Note("Weighted averages", "The same after weighting.", "arm"),
    "smd_before": Note("Difference before", "How far apart the arms are without weights."),
    "smd_after": Note("Difference after", "How far apart they are with weights."),
    "counts": Note("Patients", "How many patients of each arm are in the category.", "arm"),
    "sds": Note("Standard deviations", "Its spread in each arm.", "arm"),
    "weighted_sds": Note("Weighted standard deviations", "The same after weighting.", "arm"),
    "variance_ratio": Note("Difference in spread", "How many times the arms' spreads differ after weighting."),
    "missing": Note("Missing", "How many patients of each arm have no value.", "arm"),
}
_COEFFICIENTS = {
    "coefficients": RELAY["plan"].parts["coefficients"],
    "se": Note("Standard errors", "How uncertain each coefficient is.", "term"),
}
_MODEL = {
    "estimand": STUDY["propensity"].parts["estimand"],
    **_COEFFICIENTS,
    "converged": Note("Converged", "Whether the model reached its best fit."),
    "remaining_step": Note("Remaining step", "How far from its best fit it stopped."),
    "weight_cap": STUDY["propensity"].parts["weight_cap"],
    "balance": Note("Balance", "How alike the arms are.", parts=_BALANCE),
    "variance": STUDY["propensity"].parts["variance"],
    "further_arms": Note(
        "Further arm", "The model for an arm after the second.", parts={"arm": _ARM_NAME, **_COEFFICIENTS}
    ),
    "withheld": Note("Withheld columns", "Those with too few patients in some category of an arm to be described."),
    "overlap": Note(
        "Overlap",
        "How the model's chances are spread in each arm.",
        parts={
            "edges": Note("Bins", "The bounds of the bins of chance."),
            "shares": Note("Shares", "The share of each arm's patients in each bin.", "arm bin"),
        },
    ),
    "site_test": Note("Differences between sites", "Whether sites differ in their choice of arm.", parts=_TEST),
}
_FINDINGS = {
    "arms": Note("Size of an arm", "Counted over all sites.", parts=_ARM),
    "propensity": Note("Weighting model", "The formula that the weights came from.", parts=_MODEL),
    "unweighted": Note("Findings without weights", "Every patient counts once.", parts=_ANALYSIS),
    "weighted": Note("Findings with weights", "Patients are weighted so that the arms are alike.", parts=_ANALYSIS),
}
_SUBGROUPS = {
    "groups": Note(
        "Group", "The findings in one group.", parts={"name": Note("Name", "Which patients it holds."), **_FINDINGS}
    ),
    "heterogeneity": Note("Differences between groups", "Whether the groups' hazard ratios differ.", parts=_TEST),
}
_EXCLUSION = {
    "reason": Note("Reason", "Why rows were left out."),
    "n": Note("Rows", "How many."),
    "at_most": Note("Upper bound", "The true count is smaller, and was raised to the threshold."),
}
_FLOW = {
    "read": Note("Rows read", "How many rows all the sites read."),
    "excluded": Note("Left out", "How many were left out, and why.", parts=_EXCLUSION),
    "analysed": Note("Analysed", "How many patients remain."),
}
_RESULT = {
    "format": Note("Format", "The version of the result's format."),
    "study": STUDY["name"],
    "method": STUDY["method"],
    "passes": Note("Passes", "How many trips the statistics made along the chain."),
    "warnings": Note("Warnings", "What a statistician should know before relying on the result."),
    "digest": Note("Study digest", "The study's fingerprint."),
    "run": Note("Run", "The random name of this execution of the study."),
    "sites": STUDY["sites"],
    "version": Note("Software", "The coordinator's version of kmrelay."),
    "finished": Note("Finished", "When the study ended, in UTC."),
    "confidence": STUDY["confidence"],
    "dropped": Note("Rows left out", "How many incomplete rows all the sites left out."),
    **_FINDINGS,
    "definition": Note("Study", "The study as it was proposed.", parts=STUDY),
    "flow": Note("Flow of patients", "From the rows read to the patients analysed.", parts=_FLOW),
    "sites_with_patients": SITES_WITH_PATIENTS,
    "rounding_matters": Note("Coarse steps", "Whether rounding the times up moves the average times noticeably."),
    "alone": Note("Patients alone", "How many patients are the only one of their kind on a time step of the curves."),
    "subgroups": Note("Subgroups", "The findings in the groups of one subgroup column.", "key", _SUBGROUPS),
}
_REASON = {"reason": Note("Reason", "Why, in words that hold no patient's values.")}

MESSAGES = {
    "propose": Note(
        "a proposal",
        "The coordinator asks a site to take part. It holds no patient data.",
        parts={
            "study": Note("Study", "What is asked. Settings left at their defaults do not travel.", parts=STUDY),
            "keys": Note("Keys", "The fingerprint of the key that each party must use in this run."),
            "edition": RELAY["plan"].parts["edition"],
        },
    ),
    "accept": Note("an acceptance", "The site agrees to take part. The message is otherwise empty."),
    "relay": Note("statistics", "The one message that travels along the chain of sites.", parts=RELAY),
    "delay": Note(
        "a note of delay",
        "The site says that it cannot read its data for the time being, or that it can again.",
        parts={"cause": Note("Cause", "Always the words “source unavailable”. The details stay at the site.")},
    ),
    "receipt": Note("a progress note", "The site says that it has done its step. The message is otherwise empty."),
    "stop": Note("a notice of stopping", "The site takes no further part in the run.", parts=_REASON),
    "abort": Note("a cancellation", "The coordinator ends the run without a result.", parts=_REASON),
    "result": Note(
        "the result",
        "The coordinator gives every site the findings over all sites together.",
        parts={
            "result": Note("Result", "The findings, as the coordinator publishes them.", parts=_RESULT),
            "usual_octaves": Note("Usual follow-up", "Lets a site see whether its times seem to be in another unit."),
        },
    ),
    "ack": Note(
        "a delivery confirmation",
        "A message has arrived, so its sender can stop repeating it.",
        parts={
            "envelope": Note("Message", "The fingerprint of the message that arrived."),
            "unreadable": Note("Unreadable", "The recipient could not use that message, and never will."),
            "time": Note("Clock", "The sender's clock, in seconds since 1970. It shows up clocks that differ."),
        },
    ),
}
