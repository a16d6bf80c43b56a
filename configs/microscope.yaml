# Frames from one instrument: the kernel and the output folder can stand here too. Paths are relative to this file.
kernel: airy:3.2     # the first dark ring lies 3.2 pixels out
format: tiff
bit_depth: float     # nothing is rounded or clipped
preset: best
