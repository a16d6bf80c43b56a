"""Several frames of one scene: choose among them, bring them into register, and solve them as one problem."""
