"""What the parameters, inputs and outputs of the built-in models stand for, as the report says it."""

RC_LADDER = {
    "p": "The exponent in the resistors' law, exp(p w) + w - 1",
    "u1": "The current into the first node",
    "y1": "The voltage at the first node",
}
ADVECTION_DIFFUSION = {
    "p1": "The diffusivity",
    "p2": "The x of the heat source's centre",
    "p3": "The y of the heat source's centre",
    "p4": "The square of the heat source's width",
    "u1": "The strength of the rotating flow",
    "u2": "The strength of the diagonal flow",
    "u3": "The temperature of the boundary",
    "u4": "The strength of the heat source",
    "y1": "The mean temperature of the square from (0.5, 0.5) to (1, 1)",
}
BURGERS = {"nu": "The viscosity", "u1": "The velocity of the inflow", "y1": "The mean velocity"}
HEAT_SINK = {
    "k_chip": "The chip's conductivity, in W/(m K)",
    "k_sink": "The sink's conductivity, in W/(m K)",
    "h0": "The film coefficient in still air, in W/(m^2 K)",
    "power": "The chip's heat",
    "fan": "The film coefficient that the fan adds",
    "chip": "The chip's mean temperature above the air",
    "corner": "That of a lower corner",
    "fin tip": "That of the middle fin's tip",
}
BATTERY = {
    "h_pad": "The conductance of the pad under the cells, in W/(m^2 K)",
    "q*": "Each cell's heat",
    "flow": "The pump's share of full flow",
    "T_in": "The water's temperature at the inlet",
    "cell *": "Each cell's mean temperature",
    "outlet": "The water's temperature at the outlet",
}
HOT_PLATE = {
    "emissivity": "That of the top",
    "k": "The conductivity at 300 K, in W/(m K)",
    "inner": "The power of the inner ring",
    "middle": "The power of the middle ring",
    "outer": "The power of the outer ring",
    "T_wall": "The temperature of the chamber's wall",
    "centre": "The top's temperature at its centre",
    "edge": "The top's temperature at the middle of an edge",
    "corner": "The top's temperature at a corner",
}
