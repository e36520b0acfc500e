"""The live run: its compiled loop, step control, and changes of method."""
