"""From jobs to their outcomes, here or on a cluster."""
