"""Text to trees, their derivatives, SymPy and LaTeX. Knows no model."""
