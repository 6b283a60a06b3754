# yaml-language-server: $schema=schemas/config.json
# Every method over a range of orders, on the paper's models at full size. The models, inputs and sweeps are those of
# config.yaml, so the two configs share the full models' sweeps.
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
      # Untruncated, as in the paper: the order grows with the number of shifts.
      interpolation: {method: interpolation, samples: [1, 50], irka_order: [1, 2, 3]}
      hessian: {method: interpolation, samples: [1, 50], irka_order: [1, 2], hessian: true}
      auto: {method: auto, order: &orders [8, 12, 16, 20, 30]}
      # The Volterra series diverges on most of both ranges, so these two truncate it or scale the input.
      balanced: {method: balanced, order: *orders, samples: 3, terms: 3}
      birka: {method: birka, order: *orders, samples: 3, input_scale: 0.4, shift_tolerance: 1e-3, max_iterations: 40}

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
    sweep: {design: random, samples: 10000, seed: 0, fixed: {p4: 5}, shard_size: auto}
    reductions:
      interpolation:
        method: interpolation
        order: *orders
        projection: galerkin
        samples: &samples
          - [0.1, 0.25, 0.8, 1]
          - [1, 0, 0, 9]
          - [0.049787068367863944, 1, 1, 4]
          - [0.049787068367863944, -0.5, -1, 1]
      hessian: {method: interpolation, order: *orders, projection: galerkin, samples: *samples, hessian: true}
      auto: {method: auto, order: *orders}
      balanced: {method: balanced, order: *orders, samples: *samples, input_scale: 0.2}
      birka: {method: birka, order: *orders, samples: *samples, input_scale: 0.2, shift_tolerance: 1e-3, max_iterations: 100}
