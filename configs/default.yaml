# The settings that matter most, at their defaults. Use as: mptv deblur img.png --kernel k.png --config FILE
# Every flag of "mptv deblur --help" that is not about the run as a whole is a key; docs/settings.md lists them.

strength: 1          # more is smoother, less is crisper
content: auto        # or photo, text, shapes, stars
ringing_guard: auto  # 0 trusts the kernel; 1 suppresses ringing at some cost in fine contrast
detail: true         # the texture stage after the pursuit
linear: auto         # true decodes sRGB and works in linear light; false never does
kernel_refine: auto  # true always improves the kernel from the image; false never does
effort: 1            # scales the iterations
noise: auto          # a deviation on the [0, 1] scale, such as 0.01
lambda: auto         # the weight of an active gradient, such as 1e-4
