"""The notes on a result, and on each kind of message as a whole."""

from kmrelay.audit.glossary import RELAY, STUDY, Note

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
    "cumulative_incidence": Note("With the event", "The share who have had the event by then.", parts=_INTERVAL),
}
_ARM_ESTIMATES = {
    "name": _ARM_NAME,
    "landmarks": Note("At the landmarks", "The curve at the times that the study names.", parts=_LANDMARK),
    "rmst": Note("Average time without the event", "Counted up to the horizon.", parts=_DIFFERENCE),
    "median": Note("Median", "The time by which half have had the event.", parts=_INTERVAL),
    "curve": Note("Whole curve", "The points from which the curve is drawn.", parts=_POINTS),
}
_LOGRANK = {
    "z": Note("z", "The size and direction of the difference, against its uncertainty."),
    "chi2": Note("Chi-squared", "The square of z."),
    "p": Note("p-value", "How often chance alone would give so large a difference."),
    "observed": Note("Observed", "The events in each arm.", "arm"),
    "expected": Note("Expected", "The events that each arm would have if there were no difference.", "arm"),
    "chi2_observed_expected": Note("Simple chi-squared", "The same test, from observed and expected events alone."),
}
_CONTRAST = {
    "time": _POINTS["time"],
    "risk_difference": Note("Risk difference", "The second arm's risk minus the first's.", parts=_DIFFERENCE),
    "risk_ratio": Note("Risk ratio", "The second arm's risk divided by the first's.", parts=_RATIO),
}
_ANALYSIS = {
    "arms": Note("Estimates", "What happened to the arm's patients over time.", parts=_ARM_ESTIMATES, per_arm=True),
    "logrank": Note("Log-rank test", "Whether the arms differ by more than chance.", parts=_LOGRANK),
    "hazard_ratio": Note("Hazard ratio", "How many times faster events come in the second arm.", parts=_RATIO),
    "rmst_difference": Note("Time gained", "The difference in average time without the event.", parts=_DIFFERENCE),
    "contrasts": Note("Comparisons", "The arms against each other at the landmarks.", parts=_CONTRAST),
}
_ARM = {
    "name": _ARM_NAME,
    "n": Note("Patients", "How many patients the arm has."),
    "events": Note("Events", "How many of them had the event within the horizon."),
    "sum_of_weights": Note("Total weight", "The sum of their weights."),
    "effective_n": Note("Effective size", "How many unweighted patients would be as informative."),
}
_BALANCE = {
    "term": Note("Characteristic", "A column, or one category of it."),
    "means": Note("Averages", "Its average in each arm; for a category, its share."),
    "weighted_means": Note("Weighted averages", "The same after weighting."),
    "smd_before": Note("Difference before", "How far apart the arms are without weights."),
    "smd_after": Note("Difference after", "How far apart they are with weights."),
}
_MODEL = {
    "estimand": STUDY["propensity"].parts["estimand"],
    "coefficients": RELAY["plan"].parts["coefficients"],
    "se": Note("Standard errors", "How uncertain each coefficient is."),
    "converged": Note("Converged", "Whether the model reached its best fit."),
    "remaining_step": Note("Remaining step", "How far from its best fit it stopped."),
    "weight_cap": STUDY["propensity"].parts["weight_cap"],
    "balance": Note("Balance", "How alike the arms are.", parts=_BALANCE),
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
    "arms": Note("Arms", "The size of each arm, over all sites.", parts=_ARM),
    "propensity": Note("Weighting model", "The formula that the weights came from.", parts=_MODEL),
    "unweighted": Note("Findings without weights", "Every patient counts once.", parts=_ANALYSIS),
    "weighted": Note("Findings with weights", "Patients are weighted so that the arms are alike.", parts=_ANALYSIS),
    "definition": Note("Study", "The study as it was proposed.", parts=STUDY),
}
_REASON = {"reason": Note("Reason", "Why, in words that hold no patient's values.")}

MESSAGES = {
    "propose": Note(
        "a proposal",
        "The coordinator asks a site to take part. It holds no patient data.",
        parts={
            "study": Note("Study", "What is asked. Settings left at their defaults do not travel.", parts=STUDY),
            "keys": Note("Keys", "The fingerprint of the key that each party must use in this run."),
        },
    ),
    "accept": Note("an acceptance", "The site agrees to take part. The message is otherwise empty."),
    "relay": Note("statistics", "The one message that travels along the chain of sites.", parts=RELAY),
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
        },
    ),
}
