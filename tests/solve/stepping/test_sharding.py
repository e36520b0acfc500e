"""JAX fixes its number of CPU devices at start-up, so the runs are made in another process."""

import json
import math
import os
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd

SCRIPT = """
import json, re
import rdpatterns as rd
from rdpatterns.solve.stepping import compiled

found = {}
for name, box, options in [
    ("spectral", rd.Box((12, 12), (24, 32)), {}),
    ("stencil", rd.Box((12, 12), (24, 32)), {"method": "finite-difference"}),
    ("masked", rd.Box((6, 6, 6), (8, 8, 12), mask="x + z < 10"), {}),
]:
    split = rd.simulate("allee", box, 0.2, save_every=0.2, devices=4, **options)
    options["stepper"] = split.attrs["stepper"]
    whole = rd.simulate("allee", box, 0.2, save_every=0.2, **options)
    text = [loop for (s, _), loop in compiled._loops.items() if s.devices > 1][-1].as_text()
    found[name] = {
        "difference": float(abs(split["u"] - whole["u"]).max()),
        "exchanges": re.findall(r"= (.*?) (all-[a-z-]+|collective-permute)\\(", text),
    }
print(json.dumps(found))
"""


@pytest.mark.slow
def test_a_split_grid_gives_the_same_run_and_the_stencil_exchanges_only_halos():
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT]
    found = json.loads(subprocess.check_output(command, env=environment))
    assert max(case["difference"] for case in found.values()) < 1e-10
    for name, layer in (("stencil", 24), ("masked", 64)):
        sizes = {}
        for shapes, kind in found[name]["exchanges"]:
            for shape in re.findall(r"\[(.*?)\]", shapes):
                sizes.setdefault(kind, []).append(math.prod(map(int, re.findall(r"\d+", shape))))
        assert set(sizes) == {"collective-permute", "all-reduce"}
        assert max(sizes["collective-permute"]) <= 2 * layer  # one layer of cells, of both species
        assert max(sizes["all-reduce"]) <= 8  # norms for the step size


HOST = """
import sys, jax
address, rank = sys.argv[1], int(sys.argv[2])
jax.distributed.initialize(
    address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
import rdpatterns as rd
box = rd.Box((12, 12), (24, 32))
run = rd.simulate("allee", box, 20, method="finite-difference", devices=jax.device_count())
run.to_netcdf(f"{rank}.nc")

# Each host has its own clock and its own entropy. Here one of them is far slower.
import itertools, types
from rdpatterns.solve.running import stopping
from rdpatterns.solve.stepping import integrator
ticks = itertools.count(0, (1e-3, 10)[rank])
integrator.time = stopping.time = types.SimpleNamespace(
    perf_counter=ticks.__next__, monotonic=ticks.__next__
)
options = {"dt": 0.02, "method": "finite-difference", "devices": 2, "seed": None}
run = rd.simulate("allee", box, 3, save_every=1, stop={"wall_time": 50}, **options)
run.to_netcdf(f"fixed-{rank}.nc")
"""


def on_loopback():
    """JAX's CPU collectives listen at the address of the host's name."""
    try:
        return socket.gethostbyname(socket.gethostname()).startswith("127.")
    except OSError:
        return False


@pytest.mark.slow
def test_two_processes_share_a_grid(here):
    if not on_loopback():
        pytest.skip("this host's name is not on the loopback interface")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = f"127.0.0.1:{spare.getsockname()[1]}"
    command = [sys.executable, "-W", "ignore", "-c", HOST, address]
    environment = {**os.environ, "JAX_PLATFORMS": "cpu"}
    hosts = [subprocess.Popen([*command, rank], env=environment) for rank in "01"]
    try:
        assert [host.wait(100) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
    whole = rd.simulate(
        "allee", rd.Box((12, 12), (24, 32)), 20, stepper=xr.load_dataset("0.nc").stepper
    )
    for rank in "01":
        np.testing.assert_allclose(xr.load_dataset(f"{rank}.nc")["u"], whole["u"], rtol=1e-9)
    xr.testing.assert_identical(*(xr.load_dataset(f"fixed-{rank}.nc") for rank in "01"))


def test_too_many_devices():
    with pytest.raises(rd.Error, match="devices"):
        rd.simulate("allee", rd.Box((9, 9), 64), 1, devices=64)
