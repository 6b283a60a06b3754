"""Reduce a second-order system to one of the same form, with one basis for positions and velocities."""
