# yaml-language-server: $schema=schemas/config.json
# A chip on a finned heat sink, in three dimensions. The reduced model runs every sample.
# The full model runs two at random, and the two whose estimated errors are the largest, and any too near the limit to tell.
studies:
  heat_sink:
    model: {name: heat_sink, refine: 4} # 25,773 states; 2 gives 3,791, and 6 gives 82,075
    inputs:
      burst: ["10 + 35*pulse(t, 20, 110)", 1.5*t] # the chip's power, and a fan that speeds up
    horizon: 200
    test_parameters: [{k_chip: 30, k_sink: 150, h0: 8}, {k_chip: 120, k_sink: 350, h0: 20}]
    limits: {chip: {max: 35}} # in kelvin above the air
    sweep: {design: sobol, samples: 4096, shard_size: auto, check_every: 2048, check_worst: 2}
    reductions:
      auto: {tolerance: 1e-3}
