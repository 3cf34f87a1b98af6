"""Before anything is sent: how many of a site's patients could stand alone, for whom, and what that would show."""

from collections.abc import Iterator

from kmrelay.audit.exposure import (
    COORDINATOR,
    EVERY_SITE,
    NEXT_SITE,
    NOT_DIFFERENTIAL_PRIVACY,
    Reading,
    what_it_shows,
)
from kmrelay_protocol.design import Design

_TWO_SITES = (
    "With only two sites, the other can subtract its own patients from the result. It then has this site's own counts "
    "per period, which can be as small as 1, and rounded sums of their weights."
)


def outlook(design: Design, party: str, alone: int | None, patients: int | None) -> list[Reading]:
    """`alone` counts the patients who stand alone among this site's own. Other sites' patients may join them."""
    if alone is None:
        who = "Any of this site's patients could stand alone"
    else:
        who = f"Up to {alone:,} of this site's {patients:,} patients could stand alone"
    readers = (_next_site, _coordinator, _every_site)
    return [reader(design, party, alone, who) for reader in readers]


def caveats(design: Design, party: str) -> Iterator[str]:
    """What readers could do beyond reading."""
    sites = design.study.sites
    if design.masked:
        yield "All the other parties together could work out this site's own sums."
    else:
        yield "The parties on either side of this site could compare their copies, and work out its own sums."
        if sites[1:] and sites[-1] == party:
            yield f"As {party} goes last, {sites[-2]} alone can work out its sums from the result."
    if design.study.min_cell:
        yield NOT_DIFFERENTIAL_PRIVACY


def _next_site(design: Design, party: str, alone: int | None, who: str) -> Reading:
    sites = design.study.sites
    if sites[-1] == party:
        return Reading(NEXT_SITE, 0, f"There is none: {party} goes last, and sends to the coordinator.")
    following = sites[sites.index(party) + 1]
    if design.masked:
        return Reading(
            NEXT_SITE, 0, f"{following} gets this site's sums under masks, and reads only what all sites do."
        )
    return Reading(NEXT_SITE, alone, f"{following} reads the sums so far. {who} in a period. {what_it_shows(design)}")


def _coordinator(design: Design, party: str, alone: int | None, who: str) -> Reading:
    if design.study.min_cell:
        return Reading(
            COORDINATOR,
            alone,
            f"It reads plain head counts over all sites, in fixed periods and per category. {who} in a period. That "
            "shows such a patient's arm, outcome and period, but not the site, exact time, weight or other values.",
        )
    cell = "time step" if design.exact else "period"
    return Reading(COORDINATOR, alone, f"It reads the totals per {cell}. {who} in one. {what_it_shows(design)}")


def _every_site(design: Design, party: str, alone: int | None, who: str) -> Reading:
    study, two = design.study, len(design.study.sites) == 2
    if study.min_cell:
        text = (
            f"No figure of the result rests on 1 to {study.min_cell - 1} patients, if the coordinator counts honestly."
        )
        return Reading(EVERY_SITE, alone, f"{text} {_TWO_SITES}") if two else Reading(EVERY_SITE, 0, text)
    if design.exact:
        text = f"The result's curves are exact. {who} on a time step. {what_it_shows(design)}"
    elif design.needs_influence:
        text = f"Every site gets the totals per period too. {who} in one. {what_it_shows(design)}"
    else:
        text = (
            f"The result's curves are smoothed. {who} in a period, and the curve's fall over it can show their event."
        )
    return Reading(EVERY_SITE, alone, text + " With two sites, each can subtract its own patients." * two)
