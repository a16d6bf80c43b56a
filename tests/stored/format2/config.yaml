strength: 1.5
lambda: 1e-3
