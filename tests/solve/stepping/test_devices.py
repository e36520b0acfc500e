import re

import jax
import pytest
import xarray as xr
from scipy import sparse

import rdpatterns as rd
from rdpatterns.solve.setup.problem import pose
from rdpatterns.solve.steppers import STEPPERS
from rdpatterns.solve.stepping import compiled
from rdpatterns.solve.stepping.integrator import Integrator

LOOPS = [(name, None) for name, stepper in STEPPERS.items() if stepper.adaptive]
LOOPS += [(name, 0.01) for name, stepper in STEPPERS.items() if stepper.fixed]


@pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
@pytest.mark.parametrize(("cells", "precision"), [((7,), "float64"), ((6, 5, 4), "float32")])
@pytest.mark.parametrize(("stepper", "dt"), LOOPS)
def test_every_loop_lowers_for_cuda_with_no_host_callback(stepper, dt, cells, precision):
    box = rd.Box(cells, cells)
    check_lowering(pose("allee", box, end=1, stepper=stepper, dt=dt, precision=precision))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
@pytest.mark.parametrize("walls", ["periodic", {"u": "clamped"}])
def test_so_do_loops_with_constraints_kernels_and_delays(walls):
    model = rd.Model(
        equations="""
            u_t = -Δ²u - div(u*grad(c)) + u*(1 - convolve(distance < 1, delay(u, 0.5)))
            0 = Δc - c - c³ + u - mean(u)
        """
    )
    check_lowering(pose(model, rd.Box((4, 4), 8, walls), {"u": "1 + x/9", "c": 0}, end=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
@pytest.mark.parametrize("kind", ["disc", "network"])
@pytest.mark.parametrize(("stepper", "dt"), [row for row in LOOPS if not STEPPERS[row[0]].modal])
def test_so_does_every_loop_on_a_shape(stepper, dt, kind):
    hubs = rd.Network.scale_free(60, 2).conductance
    shape = (
        rd.Disc(9, 3, {"u": "dirichlet"}) if kind == "disc" else rd.Network(sparse.triu(hubs) / 9)
    )
    model = rd.Model({"u": "1 - u", "v": "u - v"}, {"u": "1 + v", "v": 1}, taxis={"u": {"v": 1}})
    check_lowering(pose(model, shape, end=1, stepper=stepper, dt=dt))


def check_lowering(problem):
    run = Integrator(problem)
    leg = run.leg(1, 9)
    with jax.enable_x64(True):
        export = jax.export.export(compiled.traced_loop(run.program), platforms=["cuda"])
        exported = export(run.numbers, run.carry, leg)
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()
    assert not re.search(
        r"stablehlo\.(custom_call|infeed|outfeed|send|recv)", exported.mlir_module()
    )


@pytest.mark.skipif(jax.default_backend() == "tpu", reason="the device is present")
def test_a_device_that_is_absent():
    with pytest.raises(rd.Error, match=r'no TPU device.*device = "cpu"'):
        rd.simulate("allee", end=1, device="tpu")
    with pytest.raises(rd.Error, match="no device cpu:99"):
        rd.simulate("allee", end=1, device="cpu:99")


def test_loops_are_reused_from_disk_and_damage_is_mended(here, monkeypatch):
    monkeypatch.setenv("RDPATTERNS_CACHE", str(here / "cache"))
    traced, trace = [], compiled.traced_loop
    monkeypatch.setattr(compiled, "traced_loop", lambda s: traced.append(s) or trace(s))

    def fresh(reaction):
        compiled.forget_loops()
        model = rd.Model({"u": reaction})
        return rd.simulate(model, rd.Box(1, 3), 1, initial={"u": 1}, stepper="euler", dt=0.5)

    first = fresh("-u")
    xr.testing.assert_identical(fresh("-u"), first)
    assert len(traced) == 1
    (entry,) = (here / "cache").iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    xr.testing.assert_identical(fresh("-u"), first)
    assert len(traced) == 2
    assert not fresh("-u^2").equals(first)
    (here / "cache").chmod(0o777)
    fresh("-u")
    assert len(traced) == 4
