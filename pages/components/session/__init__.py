"""What one user has loaded, fitted and set running, and saving it."""
