import pytest

from kmrelay.officer import standing_rules
from kmrelay.officer.decisions import Signed
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import registry_data, registry_settings


class Desk:
    """The officer of north, in a federation whose other sites approve whatever a rule can."""

    signed = Signed("Ann Officer", "ethics vote 12")

    def __init__(self, parties, data, home):
        self.parties, self.site, self.data, self.home = parties, parties.sites["north"], data, home
        for name in ("east", "west"):
            standing_rules.add(parties.sites[name], standing_rules.Terms("hub", filters=True), self.signed)

    def allow(self, **terms):
        return standing_rules.add(self.site, standing_rules.Terms("hub", **terms), self.signed)

    def propose(self, *features, **changes):
        return self.run(self.parties.submit(**registry_settings(*features, **changes)))

    def run(self, run_id):
        """As north has it, once nobody has more to say."""
        self.parties.queue.drain()
        return self.site.runs.get(run_id)

    def export(self, frame):
        frame.to_csv(self.home / "north" / "patients.csv", index=False)


@pytest.fixture
def desk(tmp_path):
    data = registry_data()
    create_parties(tmp_path, data)
    with open_parties(tmp_path) as opened:
        yield Desk(opened, data["north"], tmp_path)
