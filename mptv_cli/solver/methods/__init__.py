"""What decides the gradient weights w: the published algorithm, plain TV, and the default method."""
