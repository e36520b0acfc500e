"""Recover the parameters s and q of `allee` from noisy frames, by gradients through the solver."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import rdpatterns as rd

jax.config.update("jax_enable_x64", True)
TRUE, GUESS, NOISE, INTERVAL = {"s": 2.0, "q": 0.35}, (2.6, 0.28), 0.02, 20

box = rd.Box((25, 25), 48)
truth = rd.simulate(rd.Model.named("allee", **TRUE), box, 500, save_every=INTERVAL, rtol=1e-7)
clean = np.stack([truth[name].sel(time=slice(300, None)) for name in "uv"], axis=1)
frames = clean * (1 + NOISE * np.random.default_rng(0).normal(size=clean.shape))
solve = rd.solver("allee", box, INTERVAL, dt=1)


@jax.jit
@jax.value_and_grad
def misfit(logarithms):
    """Each noisy frame is advanced to the next one, and compared with it."""
    parameters = dict(zip(TRUE, jnp.exp(logarithms), strict=True))
    ends = jax.vmap(lambda f: solve(parameters, {"u": f[0], "v": f[1]}))(frames[:-1])
    return jnp.mean((jnp.stack([ends["u"], ends["v"]], axis=1) / frames[1:] - 1) ** 2) / NOISE**2


fit = minimize(misfit, np.log(GUESS), jac=True, method="L-BFGS-B", bounds=[(0, 1.5), (-2, -0.8)])
print(f"{len(frames)} frames with {NOISE:.0%} noise; {fit.nfev} evaluations")
for (name, true), found in zip(TRUE.items(), np.exp(fit.x), strict=True):
    print(f"{name}: true {true}, found {found:.5f}, off by {found / true - 1:+.2%}")
