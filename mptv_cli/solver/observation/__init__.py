"""What decides the data y and their weights m: the light, the noise, and the trust in each sample."""
