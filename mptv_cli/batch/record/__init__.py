"""What a job leaves beside its output, and which files it may replace."""
