"""What the workflow runs: its jobs, their files, and when they are out of date."""
