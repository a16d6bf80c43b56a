"""Inputs to jobs to outcomes. Only `pipeline` needs the solver, so planning and skipping are quick."""
