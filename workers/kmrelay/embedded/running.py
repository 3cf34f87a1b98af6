"""Run a study with every party on this machine: fresh keys, real envelopes, real audit logs."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import msgspec

from kmrelay.client.study_file import FileOrMapping, as_study
from kmrelay.data.loading import LoadCohort, find_site_file
from kmrelay.embedded import outputs
from kmrelay.embedded.federation import Federation, federate
from kmrelay.embedded.sources import loader
from kmrelay.files.settings import read_settings
from kmrelay.mail.in_process import InProcessQueue
from kmrelay.report.result import Result
from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.study import Study

_MANY_SITES = 10


def run(
    study: FileOrMapping,
    data: FileOrMapping,
    *,
    out: str | os.PathLike[str] | None = None,
    broker: str | None = None,
    policy: FileOrMapping | None = None,
) -> Result:
    """Run a study across sites whose data are all on this machine.

    `study` is a TOML file, or a dict with the same keys. `data` maps each site to a DataFrame or a file, or is a
    folder with a file per site. With `out`, the result, report, roster and audit logs are written there. With
    `broker`, an AMQP URL, each party is a Celery worker process. `policy` replaces the default disclosure limits.

    Raises InputError for a study or data that cannot be used, and StudyError if the study ends without a result.
    """
    return run_study(as_study(study), data, None if out is None else Path(out), broker, _as_policy(policy))


def run_study(study: Study, data: FileOrMapping, out: Path | None, broker: str | None, policy: Policy) -> Result:
    sources = _sources(study, data)
    if out:
        outputs.prepare(out)
    loaders = {site: loader(site, source) for site, source in sources.items()}
    with (
        tempfile.TemporaryDirectory(prefix="kmrelay-") as home,
        nullcontext(loaders) if broker else _hastened(study, loaders) as loaders,
        federate(Path(home), study.dataset, loaders, policy, in_memory=broker is None) as federation,
    ):
        run_id = federation.coordinator.submit(study)
        try:
            if broker is None:
                InProcessQueue(federation.parties).drain()
            else:
                from kmrelay.embedded.processes import run_on_broker

                run_on_broker(federation, run_id, sources, broker)
            result = _outcome(federation, run_id)
        except BaseException as error:
            if out:
                outputs.write_failure(out, [party.mail for party in federation.parties], isinstance(error, StudyError))
            raise
        if out:
            outputs.write_success(out, [party.mail for party in federation.parties], result)
    return result


def _hastened(study: Study, loaders: dict[str, LoadCohort]) -> AbstractContextManager[dict[str, LoadCohort]]:
    if len(loaders) < _MANY_SITES:
        return nullcontext(loaders)
    from kmrelay.embedded.reading_ahead import can_fork, read_ahead

    return read_ahead(study, loaders) if can_fork() else nullcontext(loaders)


def _as_policy(policy: FileOrMapping | None) -> Policy:
    if policy is None:
        return Policy()
    limits = (
        schema.convert(policy, Policy, "policy") if isinstance(policy, Mapping) else read_settings(Path(policy), Policy)
    )
    if limits.review_outgoing:
        raise InputError("policy: review_outgoing needs an officer at a running site. Leave it out here.")
    return limits


def _sources(study: Study, data: FileOrMapping) -> dict[str, Any]:
    """Per site, a Path or a DataFrame."""
    if isinstance(data, str | os.PathLike):
        return {site: find_site_file(Path(data), site) for site in study.sites}
    if not isinstance(data, Mapping):
        raise InputError('Give the data per site, as {"north": dataframe_or_path, ...}, or as a folder.')
    if absent := [site for site in study.sites if site not in data]:
        hint = schema.suggestion(absent[0], map(str, data))
        raise InputError(
            f"There are no data for the site {absent[0]!r}.{hint} Give a DataFrame or a file for each site."
        )
    return {site: Path(data[site]) if isinstance(data[site], str | os.PathLike) else data[site] for site in study.sites}


def _outcome(federation: Federation, run_id: str) -> Result:
    """One person holds all the data here, so what the sites kept to themselves can be shown."""
    at_sites = [run for site in federation.sites.values() if (run := site.runs.get(run_id))]
    if record := federation.coordinator.results.get(run_id):
        local = [warning for run in at_sites for warning in run.warnings]
        return Result(msgspec.structs.replace(record, warnings=(*record.warnings, *local)))
    if problems := [run.local_detail for run in at_sites if run.bad_data and run.local_detail]:
        raise InputError("\n".join(problems[:5]))
    state = federation.coordinator.states.get(run_id)
    details = [run.local_detail.splitlines()[-1] for run in at_sites if run.local_detail]
    raise StudyError(" ".join([state.reason if state and state.reason else "The study did not finish.", *details]))
