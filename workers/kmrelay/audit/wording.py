"""Studies and standing rules in plain sentences."""

from collections.abc import Iterator, Mapping

from kmrelay.site.state import StandingRule
from kmrelay.text.prose import counted, listing
from kmrelay_protocol.design import Design
from kmrelay_protocol.study import Role, Study

NEVER_SENT = "This site's own contribution: NEVER SENT IN THE CLEAR"
NOT_FOR_SHARING = "It can hold a single patient's values, so it is not for sharing outside this site."

ROLES: dict[Role, str] = {
    "time": "as the time",
    "event": "as the event",
    "arm": "to form the arms",
    "covariate": "to weight by",
    "filter": "to choose or split patients",
}


def describe_study(study: Study, coordinator: str, party: str) -> dict[str, str]:
    """Headings and sentences, from the point of view of `party`."""
    design, outcome, chain = Design(study), study.outcome, (coordinator, *study.sites, coordinator)
    route = f"{' → '.join(chain)}."
    if party in study.sites:
        hop = study.sites.index(party) + 1
        route += f" {party} sends its statistics to {chain[hop + 1]} and nobody else"
        route += f", added to those of {counted(hop - 1, 'site')}." if hop > 1 else ", and goes first."
    passes = "once" if design.max_passes == 1 else f"at most {design.max_passes} times"
    channel = "under masks" if design.masked else "readable by the next site"
    threshold = f"a threshold (min_cell) of {study.min_cell}" if study.min_cell else "no threshold (min_cell)"
    return {
        "Question": " ".join(_question(study)),
        "Columns": f"From the dataset “{study.dataset}”: {columns_by_role(study.roles)}. Times are rounded up to "
        f"steps of {outcome.resolution:g}, in {outcome.unit}.",
        "Method": f"“{study.method}”, with {threshold}. Sums travel, {channel}; rows never do.",
        "Route": f"{route} The trip is made {passes}. Then {coordinator} gives every site the result.",
    }


def columns_by_role(roles: Mapping[Role, tuple[str, ...]], if_none: str | None = None) -> str:
    each = ((listing(columns, if_none or ""), ROLES[role]) for role, columns in roles.items())
    return "; ".join(f"{columns} {use}" for columns, use in each if columns)


def _question(study: Study) -> Iterator[str]:
    outcome, treatment = study.outcome, study.treatment
    compared = (
        treatment and f", comparing {len(study.arms)} groups (arms) by “{treatment.column}”: {listing(study.arms)}"
    )
    within = f"within {outcome.horizon:g} {outcome.unit}"
    yield f"How many patients have the event “{outcome.event}” {within}, and when{compared or ''}."
    if study.eligibility:
        yield f"It takes only patients whose {listing(map(str, study.eligibility))}."
    if outcome.competing_values:
        yield f"The codes {listing(outcome.competing_values)} are other events, which rule it out."
    if outcome.entry:
        yield f"Patients count only from “{outcome.entry}” on."
    if study.propensity:
        alike = listing([*study.roles["covariate"], *["their site"] * study.propensity.site_effects], "nothing")
        yield f"Patients are weighted so that the arms are alike in {alike}."
    for column, groups in study.splits.items():
        yield f"All this is repeated in subgroups by “{column}”: {listing(groups)}."


def describe_rule(rule: StandingRule) -> str:
    studies = f"the study {rule.digest[:16]}" if rule.digest else "any study"
    columns = [f"reading only {listing(rule.columns, 'no column')}"] if rule.columns is not None else []
    columns += [f"using only {columns_by_role(rule.roles, 'no column')}"] * bool(rule.roles)
    terms = (
        f"on the dataset “{rule.dataset}”" if rule.dataset else "on any dataset",
        *(columns or ["reading any column"] * (not rule.digest)),
        *[f"with a min_cell of at least {rule.least_min_cell}"] * bool(rule.least_min_cell),
        f"by the method {' or '.join(rule.methods)}" if rule.methods else "by any method",
        "with any other sites" if rule.partners is None else f"with no other sites than {listing(rule.partners)}",
        f"until the end of {rule.expires} (UTC)" if rule.expires else "with no end date",
        "any number of times" if rule.runs_left is None else f"for {counted(rule.runs_left, 'more run')}",
    )
    left = (
        *["filters or splits its patients"] * (not rule.takes_filters),
        "nearly repeats another" if rule.except_repeats else "nearly repeats another with a filter in either",
        *["raises a warning about a column or the data"] * rule.except_warnings,
        "finds its cohort sharply shrunk",
    )
    return (
        f"Rule “{rule.id}” approves {studies} from {rule.coordinator}, {', '.join(terms)}. "
        f"The officer still decides on one that {', '.join(left[:-1])}, or {left[-1]}."
    )
