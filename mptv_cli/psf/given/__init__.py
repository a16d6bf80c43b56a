"""A kernel that the user brought: cleaned, checked against the image, and refined."""
