"""What data could determine, and what they did."""
