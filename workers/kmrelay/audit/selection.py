"""Choose entries by study, run, peer, event and time."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import get_args

from kmrelay_protocol.audit import Entry, Event
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.schema import suggestion


@dataclass(frozen=True)
class Selection:
    """As typed. `study` is the start of a digest or part of a name, and `run` the start of a run's id.

    `text` is part of a name, reason, code or fingerprint. A message's content is not searched.
    """

    study: str | None = None
    run: str | None = None
    since: str | None = None
    until: str | None = None
    peer: str | None = None
    event: str | None = None
    text: str | None = None

    def __str__(self) -> str:
        return ", ".join(f"{key} {value}" for key, value in vars(self).items() if value)

    @property
    def period(self) -> tuple[str, str]:
        """`since` and `until` as the log writes times, or empty."""
        return _moment(self.since, time.min), _moment(self.until, time.max)

    def matcher(self) -> Callable[[Entry], bool]:
        """It must see every entry in order: one about a repeated message names its run, but not its study."""
        study, run, peer, event = (_folded(text) for text in (self.study, self.run, self.peer, self.event))
        if event and event not in (events := get_args(Event)):
            raise InputError(f"There is no event {event!r}.{suggestion(event, events)} Use: {', '.join(events)}.")
        (since, until), text = self.period, _folded(self.text)
        if since and until and since > until:
            raise InputError("The time “since” is later than the time “until”. Swap them.")
        runs_of_study: set[str | None] = set()

        def matches(entry: Entry) -> bool:
            if study and (_folded(entry.study).startswith(study) or study in _folded(entry.study_name)):
                runs_of_study.add(entry.run)
            return (
                (not study or entry.run in runs_of_study)
                and _folded(entry.run).startswith(run)
                and peer in ("", _folded(entry.peer))
                and event in ("", entry.event)
                and since <= entry.time
                and (not until or entry.time[: len(until)] <= until)
                and (not text or any(text in _folded(each) for each in _searched(entry)))
            )

        return matches


def _searched(entry: Entry) -> tuple[str | None, ...]:
    kind = entry.envelope.header.kind if entry.envelope else None
    about = (entry.study_name, entry.study, entry.run, entry.peer, entry.sha256)
    return (*about, entry.event, kind, entry.code, entry.who, entry.how, entry.reason)


def _folded(text: str | None) -> str:
    return (text or "").strip().casefold()


def _moment(text: str | None, time_of_day: time) -> str:
    """As the log writes times, so that text compares. Without a zone it is UTC, and a day is the whole day."""
    if not text:
        return ""
    try:
        try:
            moment = datetime.combine(date.fromisoformat(text.strip()), time_of_day)
        except ValueError:
            moment = datetime.fromisoformat(text.strip().removesuffix("UTC").strip())
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(f"Cannot read the time {text!r}. Write it as 2027-03-31 or 2027-03-31T14:00 (UTC).") from None
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
