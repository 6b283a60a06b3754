"""Join models into one system, by links from their outputs to their inputs."""
