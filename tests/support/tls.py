"""Certificates, and parties that joined a federation by request."""

from kmrelay.admin import certificates, enrolment, joining, keeper
from kmrelay.home.folder import Folder
from kmrelay.transport.settings import TLS_FILES, Broker
from tests.support.parties import COORDINATOR, allow_all, configure
from tests.support.synthetic import site_data


def issue(authority, folder, name, *, server=False, days=90):
    """Write ca.pem, cert.pem and key.pem. A server's `name` is its host."""
    key = certificates.new_key()
    if server:
        certificate = authority.for_server(key, [name], days)
    else:
        certificate = authority.for_client(certificates.request(key, name), name, days)
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in (("ca.pem", authority.certificate), ("cert.pem", certificate), ("key.pem", key)):
        (folder / file).write_text(text)


def apply(home, name, urls, frame=None):
    """Create a party and its request. Returns what `keeper.admit` takes."""
    file = None if frame is None else home / name / "patients.csv"
    broker = Broker(tuple(urls), *(str(home / name / each) for each in TLS_FILES.values()))
    enrolment.create(home / name, name, "site" if file else "coordinator", broker, file, None)
    configure(home / name, resend_seconds=1)
    if file:
        frame.to_csv(file, index=False)
    request = joining.write_request(Folder(home / name))
    return joining.request_file(Folder(home / name)), request.party.keys[-1].fingerprint


def welcome_all(home):
    record = keeper.show(home)
    for name in record.certificates:
        joining.join(Folder(home / name), keeper.welcome_file(home, name), record.fingerprint)


def federate(home, *urls):
    """`home` is the keeper's folder, and holds a folder for each party. The sites approve everything."""
    keeper.create(home, "test", urls)
    applications = [apply(home, name, urls, frame) for name, frame in {COORDINATOR: None, **site_data()}.items()]
    keeper.admit(home, *zip(*applications, strict=True))
    welcome_all(home)
    for name in site_data():
        allow_all(home / name)
