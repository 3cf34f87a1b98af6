"""Studies and standing rules in plain sentences."""

from kmrelay.site.state import StandingRule
from kmrelay.text.prose import counted, listing
from kmrelay_protocol.design import Design
from kmrelay_protocol.study import Study

NEVER_SENT = "This site's own contribution: NEVER SENT IN THE CLEAR"
NOT_FOR_SHARING = "It can hold a single patient's values, so it is not for sharing outside this site."

_SUBTRACTION = (
    "Two parties on either side of a site can compare their copies and work out that site's own sums; "
    "at a site with very few patients, those are the patients' own values."
)
_ONE = "A count of 1 comes with that patient's weight, which can give away the values that it was computed from."
_WHO_READS = {
    "spline": "The recipient can read sums over the sites so far, including the events in each period of time. "
    f"Early in the chain these can be small counts, as small as 1. {_SUBTRACTION}",
    "paper": "The recipient can read sums and curves over the sites so far. The curves bend at patients' own times, "
    f"and early in the chain small counts can be worked out from them, as small as 1. {_SUBTRACTION}",
    "masked": "A site's sums leave under a mask, which is noise to the next site. The coordinator sees the totals "
    "over all sites for every time step, and those can be as small as 1. Only all the other parties together could "
    "work out one site's own sums.",
}


def describe_study(study: Study, coordinator: str, party: str) -> dict[str, str]:
    """Headings and sentences, from the point of view of `party`."""
    outcome, chain = study.outcome, (coordinator, *study.sites, coordinator)
    question = f"How many patients have the event “{outcome.event}” within {outcome.horizon:g} {outcome.unit}, and when"
    if study.treatment:
        question += f", comparing two groups (arms) by “{study.treatment.column}”: {listing(study.arms)}"
    question += "."
    if covariates := (*study.numeric, *study.categorical):
        question += f" Patients are weighted so that the arms are alike in {listing(covariates)}."
    route = f"{' → '.join(chain)}."
    if party in study.sites:
        hop = study.sites.index(party) + 1
        route += f" {party} sends its statistics to {chain[hop + 1]} and nobody else"
        route += f", added to those of {listing(study.sites[: hop - 1])}." if hop > 1 else ", and goes first."
    reads = [f"The method is “{study.method}”.", _WHO_READS[study.method], _ONE if study.propensity else ""]
    if not Design(study).masked and study.sites[1:] and study.sites[-1] == party:
        reads.append(f"As {party} goes last, {study.sites[-2]} alone can work out its sums from the result.")
    passes = "once" if Design(study).max_passes == 1 else f"at most {Design(study).max_passes} times"
    return {
        "Question": question,
        "Data": f"The columns {listing(study.columns)} of the dataset “{study.dataset}”. Times are rounded up to "
        f"steps of {outcome.resolution:g}, in {outcome.unit}. Sums travel, never rows.",
        "Route": f"{route} The trip is made {passes}. Then {coordinator} gives every site the result.",
        "Who can read what": " ".join(filter(None, reads)),
    }


def describe_rule(rule: StandingRule) -> str:
    studies = f"the study {rule.digest[:16]}" if rule.digest else "any study"
    terms = (
        f"on the dataset “{rule.dataset}”" if rule.dataset else "on any dataset",
        f"by the method {' or '.join(rule.methods)}" if rule.methods else "by any method",
        "with any other sites" if rule.partners is None else f"with no other sites than {listing(rule.partners)}",
        f"until the end of {rule.expires} (UTC)" if rule.expires else "with no end date",
        "any number of times" if rule.runs_left is None else f"for {counted(rule.runs_left, 'more run')}",
    )
    exception = " One that nearly repeats another is left to the officer." if rule.except_repeats else ""
    return f"Rule “{rule.id}” approves {studies} from {rule.coordinator}, {', '.join(terms)}.{exception}"
