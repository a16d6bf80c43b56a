# The algorithm of Gong et al. as published, with each of its parameters.
method: paper
lambda: 1e-4
rho: auto            # the ADMM penalty, which the paper leaves open
ridge: 0.01          # r, likewise
kappa: auto          # gradients activated a round; auto counts the first scores above zeta times the top
zeta: 0.6
epsilon: 1e-3        # the outer stop
epsilon_inner: 1e-3  # the inner stop
max_rounds: 7
max_inner: 100
refine: spread       # none; spread (the Gaussian alone); or full (the opening, then the Gaussian)
boundary: unknown    # periodic is the textbook model
