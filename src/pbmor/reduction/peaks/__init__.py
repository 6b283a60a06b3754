"""The largest error at any time, over all inputs within their ranges."""
