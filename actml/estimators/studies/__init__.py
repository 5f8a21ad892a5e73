"""Studies of what moves the cost of claims: a reform, or a trait of the claimant."""
