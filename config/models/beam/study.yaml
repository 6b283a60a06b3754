# yaml-language-server: $schema=../../schemas/config.json
# A structure from CalculiX. First run `ccx beam` in this folder.
studies:
  beam:
    model: beam.yaml
    inputs:
      push: "100*pulse(t, 0, 0.004)"
    horizon: 0.02
    sweep: {design: grid, samples: 16, shard_size: auto}
    reductions:
      auto: {tolerance: 1e-2, field: true}
