"""Eight numbers at a time: the type, its functions and random numbers, and how it is compiled."""
