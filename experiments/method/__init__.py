"""What the experiments have in common. Unlike a user's code, it reaches into ces_sim's private modules."""
