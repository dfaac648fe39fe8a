"""The cost games that a battery defines, the rules that split them, and planning."""
