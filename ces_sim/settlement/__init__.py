"""Private: the money. Stakes, a period's books, its game in hindsight, the gap, settlement and cents."""
