# yaml-language-server: $schema=schemas/config.json
# The paper's two examples at full size. README.md explains the keys, and docs/reproduction.md the choices.
studies:
  rc:
    model: {name: rc_ladder, nodes: 200}
    inputs:
      decay: exp(-t)
      cosine: (cos(5*pi*t) + 1)/2
    horizon: 1
    test_parameters: [18, 40, 62]
    sweep: {design: grid, samples: 1000, shard_size: auto}
    reductions:
      paper:
        method: interpolation
        samples: [1, 50]
        subsystems: 2
        irka_order: 2
        published:
          source: &paper Carracedo Rodriguez, Gugercin and Borggaard, "Interpolatory Model Reduction of Parameterized Bilinear Dynamical Systems" (2018)
          test_errors: {decay: [2.54e-3, 2.91e-3, 1.53e-3], cosine: [2.54e-3, 4.33e-3, 4.57e-3]}
          worst_error: {decay: 6.31e-3, cosine: 5.96e-3}
      auto: {method: auto, order: 12}

  advection:
    model: {name: advection_diffusion, cells: 10}
    inputs:
      input1: [sin(t), cos(t), -1, 0.5]
      input2: [0.5, 0.25, 1, -1]
    horizon: 2
    test_parameters:
      - [0.0529, 0.975, 0.9275, 1.6636]
      - [0.2392, 0.6914, 0.3149, 3.6730]
      - [0.1261, -0.7224, -0.7623, 5.1100]
      - [0.0754, -0.3214, 0.4988, 2.816]
    deim: {tolerance: 1e-5, grid: 10, selection: qdeim, test_samples: 10000}
    sweep: {design: random, samples: 10000, seed: 0, fixed: {p4: 5}, shard_size: auto}
    reductions:
      paper:
        method: interpolation
        samples:
          - [0.1, 0.25, 0.8, 1]
          - [1, 0, 0, 9]
          - [0.049787068367863944, 1, 1, 4] # p1 = exp(-3)
          - [0.049787068367863944, -0.5, -1, 1]
        subsystems: 2
        irka_order: 2
        projection: galerkin
        order: 20
        published:
          source: *paper
          worst_error: {input1: 4.79e-2}
          deim_order: 33
          deim_error: 1e-4
      auto: {method: auto, order: 20}
