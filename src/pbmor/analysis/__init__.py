"""What can be said about a system without reducing it: transfer functions, poles, Gramians and scaling."""
