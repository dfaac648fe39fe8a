"""Private: the Mesa model. Buildings, coordinators, settlements, reviews and the ledger."""
