"""`lfm serve`: the supervisor, its child processes, the deployments, and Prefect's server."""
