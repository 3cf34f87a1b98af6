"""The text of a new party's config.toml. What was not given stands in it as a comment, with an example."""

import json
from pathlib import Path

from kmrelay.transport.settings import TLS_FILES, Broker
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Role


def common(folder: Path, name: str, role: Role, broker: Broker) -> str:
    files = {key: (file := getattr(broker, key)) and _named_from(folder, Path(file)) for key in TLS_FILES}
    return _text(
        "# Relative paths start at this folder. A running daemon takes up an edit by itself.",
        "format = 1",
        _line("name", name),
        _line("role", role),
        "",
        "[broker]",
        _line("url", broker.urls if len(broker.urls) > 1 else broker.urls[0]),
        *(_line(key, files[key], example) for key, example in TLS_FILES.items()),
        _line("proxy", broker.proxy, "http://proxy.example.org:3128"),
    )


def for_site(folder: Path, data: Path | None, patient_id: str | None, policy: Policy) -> str:
    roles = [_line(f"roles.{role}", columns) for role, columns in policy.roles.items()]
    return _text(
        "",
        "# A study asks for a dataset by name. `kmrelay data check` shows how the site's data are understood.",
        f"{'' if data else '# '}[datasets.default]",
        _line("path", data and _named_from(folder, data), "patients.csv"),
        _line("patient_id", patient_id, "record_number"),
        "",
        "# The site's own limits on what leaves it. No study can loosen them.",
        "[policy]",
        "min_patients_per_arm = 5",
        "min_patients_per_term = 3",
        _line("least_min_cell", policy.least_min_cell, 5),
        _line("columns", policy.columns, ["days", "died", "drug", "age", "sex"]),
        *(roles or [_line("roles.covariate", None, ["age", "sex"])]),
        "# review_outgoing = true",
    )


def _text(*lines: str) -> str:
    return "\n".join(lines) + "\n"


def _line(key: str, value: object, example: object = None) -> str:
    """These values read the same in JSON and in TOML."""
    given = value is not None
    return f"{'' if given else '# '}{key} = {json.dumps(value if given else example, ensure_ascii=False)}"


def _named_from(folder: Path, file: Path) -> str:
    """A file inside the folder is named from there, so that the folder can be moved or mounted."""
    file = file.absolute()
    return str(file.relative_to(folder) if file.is_relative_to(folder) else file)
