"""What the operating system offers: cores, memory and signals."""
