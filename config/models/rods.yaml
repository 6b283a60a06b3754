# yaml-language-server: $schema=../schemas/connection.json
# Six rods share one fan, which a controller turns up when any gets too hot. docs/connecting.md uses it.
# Each rod gets a tenth of the load more than the one before it, and some of that one's heat.
parts:
  rod: {model: rod.yaml, copies: 6}
  fan: {pi: {gain: gain, integral_time: 1, limits: [0, 10]}}
links:
  rod[k].heater: (0.5 + k/10)*load + 0.1*rod[k-1].middle
  rod[0].heater: 0.5*load
  rod[k].fan: fan.command
  fan.error: hottest - 0.3
inputs:
  load [W]: [0, 9]
outputs:
  hottest [K]: max(rod[:].middle)
  speed [m/s]: fan.command
parameters:
  gain: [10, 50]
