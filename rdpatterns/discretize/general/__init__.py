"""The terms of equations beyond reaction, diffusion and drift, on cells and in modes."""
