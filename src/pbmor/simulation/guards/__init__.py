"""What keeps an integrator's steps from passing over a law's poles, jumps and narrow features."""
