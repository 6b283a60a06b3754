"""The poles and rates of a system's linear part, in the form that it is given in."""
