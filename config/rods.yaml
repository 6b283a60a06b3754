# yaml-language-server: $schema=schemas/config.json
# A study of a connection. The rod is reduced once, and the result is checked against six full rods.
studies:
  rods:
    model: models/rods.yaml
    inputs:
      pulses: ["9*(mod(t, 2) < 1)"]
    horizon: 5
    sweep: {design: sobol, samples: 256, check_every: 8}
    reductions:
      auto: {tolerance: 1e-3}
