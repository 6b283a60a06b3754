# yaml-language-server: $schema=schemas/config.json
# A water-cooled battery pack over half an hour's drive, at four settings of its pump. See docs/battery.md.
studies:
  battery:
    model: {name: battery, cells: 24} # 6,192 states
    inputs: # the cells' heat, which is made up; the pump's share of full flow; and the water's inlet temperature
      trickle: [models/battery/drive.csv, 0.05, 25]
      quarter: [models/battery/drive.csv, 0.25, 25]
      full: [models/battery/drive.csv, 1, 25]
      on_and_off: [models/battery/drive.csv, "0.05 + 0.95*(mod(t, 400) > 300)", 25]
    horizon: 1800
    test_parameters: [{h_pad: 600}, {h_pad: 1800}]
    limits: {"cell *": {max: 38.5}} # in degrees Celsius, for every cell
    sweep: {design: grid, samples: 64, shard_size: auto, check_every: 32, check_worst: 2}
    reductions:
      auto: {peak_error: 0.1} # in kelvin
