import jax
import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.solve.setup.problem import pose
from rdpatterns.solve.stepping.integrator import Integrator


def test_a_live_run_takes_new_parameters_and_fields_without_compiling(caplog):
    model = rd.Model({"u": "-b*u"}, {"u": "d"}, {"a": 1, "b": "2*a", "d": 0.1})
    box = rd.Box(np.pi, 8)
    run, wave = Integrator(pose(model, box, {"u": "cos(x)"}, end=3)), np.cos(box.centres()["x"])
    run.advance(1)
    with jax.log_compiles():
        run.set_parameters(a=0.25, d=1)
        run.advance(2)
        np.testing.assert_allclose(run.fields[0], np.exp(-2.1 - 1.5) * wave, rtol=1e-3)
        run.set_fields([np.ones(8)])
        run.advance(3)
    np.testing.assert_allclose(run.fields[0], np.exp(-0.5), rtol=1e-4)
    assert "Compiling" not in caplog.text
    with pytest.raises(rd.Error, match="Only numbers"):
        run.set_parameters(a="u")
