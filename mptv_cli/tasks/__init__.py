"""The work behind the smaller commands, one module for each."""
