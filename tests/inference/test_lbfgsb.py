import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from ddms_bayes.inference.lbfgsb import descend, descend_by_minimize


@pytest.mark.skipif(descend is descend_by_minimize, reason="this SciPy is called by minimize")
@pytest.mark.parametrize(("upper", "maxfun"), [(5.0, 500), (0.7, 500), (5.0, 12)])
def test_the_direct_call_visits_the_same_points_as_minimize(upper, maxfun):
    def visited(optimiser):
        points = []

        def objective(point):
            points.append(point.copy())
            return rosen(point), rosen_der(point)

        box = np.array([[-2.0] * 6, [upper] * 6])
        optimiser(objective, np.linspace(-3, 1, 6), box, 1e-12, 1e-6, maxfun)
        return np.array(points)

    expected = visited(descend_by_minimize)
    assert len(expected) > 12
    np.testing.assert_array_equal(visited(descend), expected)
