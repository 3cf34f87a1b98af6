import numpy as np
import pytest

from kmrelay.site.cohorts import PinnedCohorts
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings


def test_a_pinned_cohort_of_an_unknown_format_is_refused(tmp_path):
    cohorts, study = PinnedCohorts(tmp_path), parse_study(study_settings(propensity=None))
    cohorts.pin("run", Cohort(np.array([3.0, 5.0]), np.array([1, 0]), np.array([0, 1]), (), ()))
    assert cohorts.load("run", study).time.tolist() == [3, 5]

    with np.load(tmp_path / "run.npz") as archive:
        arrays = dict(archive)
    arrays["arr_0"][0] = 99
    np.savez(tmp_path / "run.npz", **arrays)
    with pytest.raises(StudyError, match="format 99"):
        cohorts.load("run", study)
