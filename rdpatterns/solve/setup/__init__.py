"""Everything about a run that is settled before its first step."""
