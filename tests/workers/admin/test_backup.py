import shutil

from kmrelay.audit.verification import verify_logs
from tests.support.parties import open_parties


def test_a_backup_taken_while_the_store_is_open_restores_to_a_working_site(parties, tmp_path, cli):
    first = parties.submit()
    cli("site", "backup", "--dir", tmp_path / "east", "--out", tmp_path / "backup")
    assert (
        "exists already"
        in cli("site", "backup", "--dir", tmp_path / "east", "--out", tmp_path / "backup", status=2).stderr
    )
    assert not list((tmp_path / "backup").rglob("*.csv"))

    (tmp_path / "east").rename(tmp_path / "ruined")
    (tmp_path / "backup").rename(tmp_path / "east")
    shutil.copy(tmp_path / "ruined" / "patients.csv", tmp_path / "east")

    with open_parties(tmp_path) as restored:
        results = restored.coordinator.results
        assert results.get(restored.submit()).weighted == results.get(first).weighted
        assert verify_logs(restored.coordinator.mail.identity.roster, restored.export_logs(tmp_path / "logs")).sound
