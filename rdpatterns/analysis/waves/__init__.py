"""Small waves exp(λt + ik·x) on a uniform state, for models beyond a diffusion matrix."""
