# yaml-language-server: $schema=schemas/config.json
# Which of the heat sink's parameters matters, and when. docs/using-a-model.md explains the results.
studies:
  sink:
    model: {name: heat_sink, refine: 1}
    inputs:
      still_air: [50, 0]
      switching: ["50*(t < 120)", "250*(mod(t, 80) >= 40)"]
    horizon: 200
    sweep:
      design: sensitivity
      samples: 5120 # 1,024 groups of 2 + 3 points
      shard_size: auto
      check_every: 100
      laws:
        k_chip: {law: lognormal, mean: 60, deviation: 15}
        k_sink: {law: normal, mean: 220, deviation: 40}
    reductions:
      auto: {tolerance: 1e-3}
