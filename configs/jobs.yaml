# A job file. Run it from anywhere: mptv run configs/jobs.yaml
# Paths are relative to this file. A job takes any key of a config file, and beats the defaults.
defaults:
  kernel: "{dir}/kernel.png"  # {dir}, {stem} and {name} are those of each input
  ground_truth: "{dir}/sharp.png"

jobs:
  - inputs: ../sample_data/photo/blurred.png
    output: ../out/jobs/photo.png
    preset: best

  - inputs: ["../sample_data/[st]*/blurred.png"]  # folders and globs are mirrored under output_dir
    output_dir: ../out/jobs
    strength: 1.2
