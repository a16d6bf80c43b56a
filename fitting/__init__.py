"""The searches that find the solver's constants, on scenes that the project makes itself: `make fit`."""
