"""Standing rules from what an officer types, and what each lets through."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from kmrelay.audit.exposure import NOT_DIFFERENTIAL_PRIVACY
from kmrelay.data.identifiers import resemblance
from kmrelay.files.typed_lists import read_methods, read_names, read_roles
from kmrelay.officer import decisions
from kmrelay.officer.decisions import Signed
from kmrelay.site.site import Site
from kmrelay.site.state import SiteRun, StandingRule
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.methods import METHODS
from kmrelay_protocol.policy import Policy, tightened


@dataclass(frozen=True)
class Terms:
    """A rule's terms, as typed. What is left out means any."""

    coordinator: str
    dataset: str | None = None
    methods: Sequence[str] | None = None
    partners: Sequence[str] | None = None
    study: str | None = None
    expires: str | None = None
    runs: int | None = None
    columns: Sequence[str] | None = None
    roles: Sequence[str] | None = None
    least_min_cell: int | None = None
    filters: bool = False
    except_repeats: bool = False
    except_warnings: bool = False


def add(site: Site, terms: Terms, signed: Signed) -> StandingRule:
    with site.mail.database.transaction():
        rule = StandingRule(
            id=str(1 + len(list(site.standing_rules.all()))),
            who=signed.who,
            why=signed.why,
            coordinator=terms.coordinator,
            dataset=terms.dataset,
            methods=read_methods(terms.methods),
            partners=_read_partners(site, terms.partners),
            digest=_read_digest(site, terms.study),
            expires=_read_expiry(terms.expires),
            runs_left=terms.runs,
            columns=read_names(terms.columns),
            roles=read_roles(terms.roles),
            least_min_cell=terms.least_min_cell,
            filters=terms.filters,
            except_repeats=terms.except_repeats,
            except_warnings=terms.except_warnings,
        )
        decisions.add_rule(site, rule, signed.how)
    return rule


def in_force(site: Site) -> list[StandingRule]:
    return [rule for rule in site.standing_rules.active() if not rule.is_spent]


def waiting_runs_covered(site: Site, rule: StandingRule) -> list[SiteRun]:
    return [run for run in site.runs.active() if not run.approved and rule.covers(run, site.name)]


def lets_through(rule: StandingRule, policy: Policy) -> Iterator[str]:
    """What a study under this rule and the site's limits could reveal, with nobody asked."""
    if rule.digest:
        yield "It lets through what that one study reveals, which the study's own page says."
        return
    terms = {
        "columns": rule.columns,
        "roles": rule.roles,
        "methods": rule.methods,
        "least_min_cell": rule.least_min_cell,
    }
    limits = tightened(policy, {key: value for key, value in terms.items() if value is not None})
    if limits.columns is None and "covariate" not in limits.roles:
        unless = ", unless it looks like one" if rule.except_warnings else ""
        yield f"It lets a study weight by any column, even an identifier or a birth date{unless}."
    for column in dict.fromkeys([*(limits.columns or ()), *(each for role in limits.roles.values() for each in role)]):
        if looks := resemblance(column):
            yield f"It allows the column “{column}”, which {looks}."
    if least := limits.least_min_cell:
        yield (
            "The next site reads nothing of one site, and no figure of the result rests on fewer than "
            f"{least} patients. The coordinator reads head counts per period and category, which can be as small as 1. "
            f"{NOT_DIFFERENTIAL_PRIVACY}"
        )
        return
    methods = [METHODS[name] for name in (METHODS if limits.methods is None else limits.methods)]
    readers = "the next site, " * any(not method.masked for method in methods)
    yield (
        f"It asks for no threshold (min_cell), so any number of patients can stand alone for {readers}the coordinator "
        "and, through the result, every site. That shows such a patient's arm, outcome and time, and a weight that can "
        "give away the values weighted by."
    )


def _read_partners(site: Site, typed: Sequence[str] | None) -> tuple[str, ...] | None:
    """Commas part names, unless the roster has a name with one."""
    known = site.mail.identity.roster.member
    names = [name.strip() for text in typed or () for name in ([text] if known(text) else text.split(","))]
    return tuple(dict.fromkeys(names)) or None


def _read_digest(site: Site, typed: str | None) -> str | None:
    """A whole digest may be of a study that has not been proposed yet."""
    if typed is None or re.fullmatch("[0-9a-f]{64}", typed := typed.strip().lower()):
        return typed
    return decisions.find_runs(site, typed, ended_too=True)[0].study.digest


def _read_expiry(typed: str | None) -> date | None:
    try:
        return None if typed is None else date.fromisoformat(typed.strip())
    except ValueError:
        raise InputError(f"Cannot read the date {typed!r}. Write it as year-month-day: 2027-03-31.") from None
