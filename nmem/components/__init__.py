"""The parts that a network is wired from. They describe; backends run them."""
