"""Okabe and Ito's palette, whose colours colour-blind readers can tell apart."""

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f"]
