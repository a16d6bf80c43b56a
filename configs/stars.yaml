# A star field, with the PSF measured from its own stars: mptv deblur --config configs/stars.yaml
inputs: ../sample_data/stars/field.fits
kernel: stars
output: ../out/field.fits
report: ../out/field.png
