"""The commands on collections. Each settles its paths and options, and runs its operation as a job."""
