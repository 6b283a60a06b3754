# yaml-language-server: $schema=schemas/config.json
# A study of a model read from files. Paths are relative to this file.
studies:
  rod:
    model: models/rod.yaml
    inputs:
      pulse: ["10*pulse(t, 0, 1)", 2 + 2*sin(3*t)]
      measured: models/rod/drive.csv
    horizon: 5
    meanings: # for the report
      conductivity: The rod's conductivity
      loss: The heat loss in still air
      heater: The power near the left end
      fan: The speed of the air along the right half
      left end: The temperature at x = 0, above the air's
      middle: That at x = 0.6
    sweep: {design: sobol, samples: 256, shard_size: auto}
    reductions:
      auto: {tolerance: 1e-3}
