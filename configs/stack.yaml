# A widefield stack, deconvolved in 3-D: mptv deblur --config configs/stack.yaml
inputs: ../sample_data/stack/threads.tif
kernel: widefield:1.4,520,1.515  # NA, emission in nm, immersion index; the voxel size comes from the file
output: ../out/threads.tif
report: ../out/threads.png
