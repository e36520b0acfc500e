"""Check a theorem against a model: at one parameter set, or by a search for counterexamples."""
