"""What the console and the portal both need of HTTP."""
