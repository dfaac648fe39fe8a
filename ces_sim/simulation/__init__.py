"""Private: the Mesa model. Buildings, coordinators, reviews, and changes of membership."""
