# yaml-language-server: $schema=schemas/config.json
# A million samples of a reduced model. The full model checks one seeded sample in every thousand,
# and those whose estimated errors are the largest.
studies:
  million:
    model: {name: advection_diffusion, cells: 10}
    inputs:
      input1: [sin(t), cos(t), -1, 0.5]
      input2: [0.5, 0.25, 1, -1]
    horizon: 2
    sweep: {design: random, samples: 1000000, shard_size: auto, check_every: 1000, check_worst: 32}
    reductions:
      auto: {order: 20}
