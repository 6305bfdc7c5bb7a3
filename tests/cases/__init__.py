"""Small days and networks, and the independent judges that the engine's tests share."""
