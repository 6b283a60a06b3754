"""Arithmetic that users write as text: parsed, evaluated and differentiated, but never run."""
