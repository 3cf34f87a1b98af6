"""A log entry in a plain sentence."""

from contextlib import suppress

from kmrelay.audit.contents import decoded
from kmrelay.audit.glossary_messages import MESSAGES
from kmrelay.audit.limits import describe_change, records_limits
from kmrelay.audit.wording import describe_rule
from kmrelay.site.state import StandingRule
from kmrelay_protocol import codec
from kmrelay_protocol.audit import Entry, How

HOW: dict[How, str] = {
    "typed": "name typed on the command line, not checked",
    "password": "signed in to the console with a password",
    "proxy": "signed in through the sign-on proxy",
}
_WITHHELD = "(not in this copy)"


def describe_entry(entry: Entry) -> str:
    header = entry.envelope.header if entry.envelope else None
    if header and entry.event in ("sent", "received"):
        what = MESSAGES[header.kind].title if header.hop or header.kind != "relay" else "instructions"
        step = f" for pass {header.pass_number}" if header.pass_number and header.kind != "ack" else ""
        return f"Sent {what}{step} to {entry.peer}" if entry.event == "sent" else f"Got {what}{step} from {entry.peer}"
    reason = _WITHHELD if entry.is_withheld else entry.reason
    if entry.event == "decision":
        # It comes before the name, so that no typed name can pass itself off as a checked one.
        how = f" ({HOW[entry.how]})" if entry.how else ""
        return f"{_decided(entry)} Who{how}: {_WITHHELD if entry.is_withheld else entry.who}. Why: {reason}"
    return {
        "resent": f"Sent the same bytes to {entry.peer} again",
        "abandoned": f"Stopped sending a message to {entry.peer}: {reason}",
        "refused": f"Refused a message ({entry.code}): {reason}",
        "suppressed": f"{entry.count} {entry.reason or 'further messages refused'}",
        "checkpoint": "End of the export",
    }.get(entry.event, f"{entry.event.capitalize()} a message that is not recorded")


def withheld_note(entry: Entry) -> str:
    if entry.stands_for:
        return "This is a stand-in, signed at the export, for an older entry whose signature covers its content."
    return "This copy holds no content or free text, only their signed fingerprint. The party's own log has them."


def _decided(entry: Entry) -> str:
    decision, content = str(entry.code).capitalize(), bytes(entry.content)
    if records_limits(entry):
        return f"{decision}. {describe_change(decoded(content))}".rstrip()
    with suppress(ValueError, KeyError):
        if entry.code in ("rule added", "rule removed"):
            return f"{decision}. {describe_rule(codec.from_json(content, StandingRule))}"
        if entry.code == "approved by rule":
            said = codec.from_json(content, dict[str, object])
            return f"{decision} “{said['rule']}”." + (f" Despite this: {said['despite']}" if "despite" in said else "")
    return f"{decision}."
