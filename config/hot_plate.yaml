# yaml-language-server: $schema=schemas/config.json
# A ceramic plate that heats a wafer, with radiation and a conductivity that falls as it heats. See docs/laws.md.
studies:
  hot_plate:
    model: {name: hot_plate, grid: 24, layers: 6} # 3,456 states
    inputs: # the inner, middle and outer ring's power, and the wall's temperature
      ramp_and_hold: ["min(t/4, 60)", "min(t/2, 200)", "450*(t < 1200) + 300*(t >= 1200)", 300]
    horizon: 1800
    test_parameters: [{emissivity: 0.4, k: 110}, {emissivity: 0.85, k: 170}]
    sweep: {design: sobol, samples: 1024, shard_size: auto, check_every: 256, check_worst: 4}
    reductions:
      auto: {tolerance: 1e-3, field: true}
