"""Inputs to jobs to outcomes. Only `process` needs the solver, so planning and skipping are quick."""
