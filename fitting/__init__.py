"""What finds the constants and trains the models that the package ships: `make fit`."""
