# yaml-language-server: $schema=schemas/config.json
# Three routes to a small model of the real RC circuit, over the paper's 1,000 parameters, and Burgers' equation.
# For `carleman`, compare the column "Against the nonlinear model". The other two models are the real circuit itself.
studies:
  carleman:
    model: {name: rc_ladder, nodes: 200}
    inputs: &inputs
      decay: exp(-t)
      cosine: (cos(5*pi*t) + 1)/2
      strong_decay: 3*exp(-t)
      strong_cosine: 3*(cos(5*pi*t) + 1)/2
    horizon: 1
    test_parameters: [18, 40, 62]
    sweep: &sweep {design: grid, samples: 1000, shard_size: auto}
    reductions:
      auto: {method: auto, order: 12, input_range: [0, 3]}

  lifted:
    model: {name: rc_ladder, nodes: 200, form: quadratic}
    inputs: *inputs
    horizon: 1
    simulation_tolerance: 1e-8
    test_parameters: [18, 40, 62]
    sweep: *sweep
    reductions:
      auto: {method: auto, order: [12, 20]}
      interpolation: {method: interpolation, samples: [1, 50]}

  pointwise:
    model: {name: rc_ladder, nodes: 200, form: pointwise}
    inputs: *inputs
    horizon: 1
    simulation_tolerance: 1e-8
    test_parameters: [18, 40, 62]
    sweep: *sweep
    reductions:
      auto: {method: auto, order: [12, 20]}

  burgers:
    model: {name: burgers, nodes: 1000}
    inputs:
      pulse: t < 0.7
      chirp: (1 - cos(10*t^2))/2
    horizon: 2
    sweep: {design: grid, samples: 200, shard_size: auto}
    reductions:
      auto: {method: auto, tolerance: 1e-3}
