import numpy as np
import pytest

from kmrelay_engine.cohort import Counts
from kmrelay_protocol import passes
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.messages import Plan, Totals
from tests.support.relaying import design_with

FIT, CURVES, COUNT, ZEROS = ("fit", False), ("curves", False), ("count", False), np.zeros(3)
TOTALS = Totals(Counts(np.full(2, 50.0), np.zeros(2), 0.0), 3)
REFUSED = {
    "curves before the fit": ("spline", [], Plan("curves", True)),
    "a second fit": ("spline", [FIT], Plan("fit", False, ZEROS)),
    "no coefficients": ("spline", [FIT], Plan("curves")),
    "a coefficient too many": ("spline", [FIT], Plan("curves", False, np.zeros(4))),
    "trial curves twice": ("spline", [FIT, CURVES], Plan("curves", False, ZEROS)),
    "a pass after the last": ("spline", [FIT, ("curves", True)], Plan("curves", True, ZEROS)),
    "totals without masks": ("spline", [FIT], Plan("curves", False, ZEROS, TOTALS)),
    "masks without totals": ("masked", [COUNT], Plan("refine", False, ZEROS)),
    "trial curves under masks": ("masked", [COUNT], Plan("curves", False, ZEROS, TOTALS)),
    "masked curves without total weights": ("masked", [COUNT], Plan("curves", True, ZEROS, TOTALS)),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_site_refuses_a_plan_with(case):
    method, earlier, plan = REFUSED[case]
    with pytest.raises(RefusalError, match="not one that the study allows"):
        passes.check_plan(design_with(method=method), earlier, plan, [])
