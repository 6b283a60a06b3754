"""Time as logs hold it: seconds, durations, clock times and dates."""
