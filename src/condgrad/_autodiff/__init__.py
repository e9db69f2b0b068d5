"""Objectives and inner maps whose derivatives come from a framework, whichever it is."""
