"""Private: the money. Ownership, a period's books, its game in hindsight, and the payments that settle it."""
