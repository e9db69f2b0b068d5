"""The engine "greedy-polished", and the continuous greedy steps that are part of it."""
